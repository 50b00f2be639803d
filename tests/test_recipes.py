"""The manual's recipes, run as they are printed, on simulated studies with a known effect."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, SelectionWarning

mne = pytest.importorskip("mne")

PAGE = Path(__file__).resolve().parents[1] / "docs" / "recipes.md"
N = 12
PATIENT = "group[T.patient]"


def run(heading, data=None, blocks=(0,), **earlier):
    """Run the page's imports and some ``blocks`` of one recipe, and return the names they leave."""
    opening, *sections = PAGE.read_text(encoding="utf-8").split("\n## ")
    (section,) = (text for text in sections if text.startswith(heading))
    names = {"data": data, **earlier}
    imports, *recipe = re.findall(r"```python\n(.*?)```", opening + section, re.DOTALL)
    for code in [imports, *(recipe[block] for block in blocks)]:
        exec(code, names)
    plt.close("all")
    return names


def is_near(row, truth):
    """Say whether an estimate is within four errors of the truth, and clearly not zero."""
    return abs(row["estimate"] - truth) < 4 * row["se"] and row["pvalue"] < 0.01


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def people(rng):
    groups = ["control", "patient"] * (N // 2)
    return pd.DataFrame({"id": range(N), "age": rng.uniform(20, 80, N), "group": groups})


def eeg(rng, shape, peak, height=2.0):
    """Return series at 100 Hz with a 1/f background and a peak, in volts."""
    f = np.fft.rfftfreq(shape[-1], 1 / 100)
    gain = np.exp(height * np.exp(-((f - peak) ** 2) / 2) / 2) / np.hypot(f, 0.5) ** 0.5
    return 1e-5 * np.fft.irfft(gain * np.fft.rfft(rng.standard_normal(shape)))


@pytest.mark.filterwarnings("ignore:With so few channels")
def test_eeg_finds_a_slower_alpha_rhythm(rng, people):
    info = mne.create_info(["Fz", "C3", "O1", "O2"], 100, "eeg").set_montage("easycap-M1")
    people["eeg"] = [
        mne.io.RawArray(eeg(rng, (4, 3000), 10.5 - (group == "patient")), info, verbose=False)
        for group in people["group"]
    ]
    alpha = run("EEG", people)["alpha"]
    assert is_near(alpha.loc[PATIENT].xs("frequency", level="parameter").iloc[0], -1)


def write_brainvision(stem, values, channels):
    """Write (channels, samples) at 100 Hz, in one of the formats that BIDS allows."""
    (1e6 * values.T).astype("<f4").tofile(f"{stem}.eeg")
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        f"DataFile={stem.name}.eeg",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        "SamplingInterval=10000",
        f"MarkerFile={stem.name}.vmrk",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
        *(f"Ch{n}={name},,1,uV" for n, name in enumerate(channels, 1)),
    ]
    Path(f"{stem}.vhdr").write_text("\n".join(lines))
    Path(f"{stem}.vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")


def test_bids_reads_the_participants_and_the_sidecars(rng, people, tmp_path, monkeypatch):
    people["participant_id"] = [f"sub-{n:02}" for n in range(N)]
    people.loc[1, "age"] = np.nan
    for person in people.itertuples():
        folder = tmp_path / "bids" / person.participant_id / "eeg"
        folder.mkdir(parents=True)
        stem = f"{person.participant_id}_task-rest"
        channels = pd.DataFrame({"name": ["O1", "O2", "heart"], "type": ["EEG", "EEG", "ECG"]})
        channels["status"] = ["bad" if person.id == 0 else "good", "good", "good"]
        channels.to_csv(folder / f"{stem}_channels.tsv", sep="\t", index=False)
        values = eeg(rng, (3, 1000), 10) * (2 if person.group == "patient" else 1)
        write_brainvision(folder / f"{stem}_eeg", values, channels["name"])
    people.to_csv(tmp_path / "bids" / "participants.tsv", sep="\t", index=False, na_rep="n/a")
    monkeypatch.chdir(tmp_path)
    with pytest.warns(DataWarning, match="sub-01"):
        res = run("A BIDS folder")["res"]
    assert list(res.spectra["channel"]) == ["O1", "O2"]
    assert res.spectra.sel(subject="sub-00", channel="O1").isnull().all()
    assert is_near(res.band_effects({"all": (1, 40)}).loc[PATIENT].iloc[1], np.log(4))


@pytest.fixture
def sleepers(rng, people):
    """Nights with four times the power in N3, a movement in REM, and spindles that age speeds."""
    info, nights = mne.create_info(["C3"], 100, "eeg"), []
    for person in people.itertuples():
        stages = ["W", "N2", "N2", "N3", "N2", "REM"][: 5 if person.id == 0 else 6]
        spans = [
            eeg(rng, (1, 3000), 12 + 0.03 * person.age, 2 * (stage == "N2"))
            * (2 if stage == "N3" else 1)
            for stage in stages
        ]
        if stages[-1] == "REM":
            spans[-1][:, 1000:1100] *= 15
        raw = mne.io.RawArray(np.hstack(spans), info, verbose=False)
        nights.append(raw.set_annotations(mne.Annotations(30 * np.arange(len(stages)), 30, stages)))
    people["eeg"] = nights
    return people


def test_sleep_finds_deep_sleep_and_the_spindles(sleepers):
    names = run("Sleep stages", sleepers)
    assert names["power"].loc["stage[T.REM]", "estimate"].item() < 1.6
    assert names["res"].nobs == 3 * N - 1
    assert names["power"].loc["stage[T.N3]", "estimate"].item() == pytest.approx(4, rel=0.25)
    assert is_near(names["spindles"].loc["age"].xs("frequency", level="parameter").iloc[0], 0.03)


def test_sleep_stages_with_other_names_can_be_renamed(sleepers):
    for raw in sleepers["eeg"]:
        present = set(raw.annotations.description)
        raw.annotations.rename({name: f"Sleep stage {name.strip('NEM')}" for name in present})
    with pytest.raises(ValueError, match="no rows"):
        run("Sleep stages", sleepers)
    assert run("Sleep stages", sleepers, blocks=(1, 0))["res"].nobs == 3 * N - 1


def test_fmri_finds_the_one_region_that_differs_although_the_scans_do_too(rng):
    data = pd.DataFrame({"group": ["control", "patient"] * 20, "tr": [2.0, 2.5] * 20})
    data["age"], data["motion"] = rng.uniform(20, 80, 40), rng.uniform(0.05, 0.3, 40)
    scans = []
    for group, tr in zip(data["group"], data["tr"], strict=True):
        is_patient = group == "patient"
        noise = rng.normal(size=(150 if is_patient else 240, 3)) / np.sqrt(tr)  # equal densities
        sos = signal.butter(4, (0.01, 0.1), "bandpass", fs=1 / tr, output="sos")
        bold = signal.sosfiltfilt(sos, noise, axis=0) * [1 + 0.5 * is_patient, 1, 1]
        bold[rng.integers(5, 145, 3 * is_patient)] = np.nan
        scans.append(pd.DataFrame(bold, columns=["precuneus", "insula", "thalamus"]))
    data["bold"] = scans
    names = run("Resting fMRI", data)
    assert names["res"].nobs == 40
    assert list(names["by_region"].loc["group"].query("pvalue_adj < 0.05").index) == ["precuneus"]
    assert is_near(as_log(names["power"].loc[(PATIENT, "precuneus", "fast")]), np.log(1.5**2))


def test_tremor_finds_a_slower_and_stronger_peak_however_the_sensor_is_worn(rng):
    data = pd.DataFrame({"group": ["control", "patient"] * 7, "age": rng.uniform(50, 80, 14)})
    is_patient = (data["group"] == "patient").to_numpy()
    centres, f = rng.normal(8 - 3 * is_patient, 0.6), np.fft.rfftfreq(6000, 1 / 100)
    recordings = []
    for centre, size in zip(centres, 10 + 20 * is_patient, strict=True):
        gain = size / np.hypot(1, (f - centre) / 0.15)
        tremor = np.fft.irfft(gain * np.fft.rfft(rng.normal(size=6000)))[:3000, None]
        direction, down = np.linalg.qr(rng.normal(size=(3, 2)))[0].T
        recordings.append(9.81 * down + 0.1 * (tremor * direction + rng.normal(size=(3000, 3)) / 5))
    data["acc"] = recordings
    names = run("Tremor", data)
    assert names["per_person"]["tremor_frequency"].to_numpy() == pytest.approx(centres, abs=0.2)
    assert is_near(names["peak"].loc[(PATIENT, "tremor", "frequency")], -3)
    assert is_near(as_log(names["power"].loc[(PATIENT, "tremor")]), np.log(9))


def test_heart_rate_finds_power_that_falls_with_age(rng, people):
    people["sex"] = ["F", "M"] * (N // 2)
    people["rr"] = [800 + rng.normal(0, 50 * np.exp(-0.01 * age), 1200) for age in people["age"]]
    for rr in people["rr"][people["age"] > 50]:  # ectopic beats and a dropout, in seconds
        rr[50::100] -= 300
        rr[51::100] += 300
        rr[600] = 20_000
        rr /= 1000
    names = run("Heart rate", people)
    assert names["res"].nobs == N
    assert (np.array(names["abnormal"]) > 0.03).tolist() == (people["age"] > 50).tolist()
    assert names["power"].loc[("age", "HF"), "estimate"] == pytest.approx(np.exp(-0.02), abs=0.01)
    assert names["per_person"].shape == (N, 2)


def test_actigraphy_finds_a_weaker_daily_rhythm(rng, people):
    day = np.sin(2 * np.pi * np.arange(7 * 1440) / 1440)
    counts = []
    for group in people["group"]:
        level = 4 + (0.5 if group == "patient" else 1) * day + rng.normal(size=day.size)
        series = np.floor(np.exp(level))
        start = rng.integers(1440, 6 * 1440)
        series[start : start + 60] = np.nan
        counts.append(series)
    people["counts"] = counts
    names = run("Actigraphy", people)
    assert names["lines"].loc[PATIENT].index[0] == pytest.approx(1, abs=0.25)
    assert names["power"].loc[(PATIENT, "daily"), "estimate"] == pytest.approx(0.25, rel=0.25)


def test_posture_finds_more_sway_on_foam(rng, people):
    conditions = pd.MultiIndex.from_product([["firm", "foam"], ["closed", "open"]])
    data = people.merge(conditions.to_frame(name=["surface", "vision"]), how="cross")
    data["cop"] = [rng.normal(0, 1 + (surface == "foam"), 2000) for surface in data["surface"]]
    assert set(run("Posture", data)["where"].loc[["surface[T.foam]"], "direction"]) == {"raises"}


def test_gait_sees_past_a_pause(rng, people):
    strides = [rng.normal(1, 0.04 if g == "patient" else 0.02, 300) for g in people["group"]]
    strides[0][100] = 10
    people["strides"] = strides
    assert (run("Gait", people)["sizes"].loc[PATIENT, "lower"] > 0).all()


def test_the_last_recipe_writes_a_report_and_plans_a_study(rng, people, tmp_path, monkeypatch):
    people["eeg"] = list(eeg(rng, (N, 1000), 10, height=0))
    res = CepstralModel.from_formula("eeg ~ group", people, fs=100, freq_range=(5, 15)).fit()
    monkeypatch.chdir(tmp_path)
    needed = run("The report", res=res)["needed"]
    assert PATIENT in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert needed["power"].item() == pytest.approx(0.8, abs=0.1)


def test_total_power_below_the_window_is_not_given_in_silence(rng):
    series = rng.normal(size=(10, 7 * 1440))
    for gap in range(1500, 10_000, 1700):
        series[:, gap : gap + 60] = np.nan
    res = CepstralModel(series, np.ones(10), fs=1440, gaps="allow").fit()
    with pytest.warns(SelectionWarning, match="'daily' lies below .* Gaps shorten"):
        res.band_effects({"daily": (0.5, 2)}, power="total")


def raws(rng, heights):
    info = mne.create_info(["O1"], 100, "eeg")
    return [mne.io.RawArray(eeg(rng, (1, 3000), 10, h), info, verbose=False) for h in heights]


# The mean over 8 to 13 Hz of the simulated peak, whose height is 1.
PEAK_IN_BAND = 0.489


def as_log(row):
    """Undo scale="ratio" in a row of a table."""
    estimate = np.log(row["estimate"])
    return {"estimate": estimate, "se": row["se"] / row["estimate"], "pvalue": row["pvalue"]}


@pytest.mark.parametrize("effect", [0, 1])
def test_a_trial_finds_the_drugs_effect_despite_dropouts_and_regression_to_the_mean(rng, effect):
    data = pd.DataFrame({"id": np.arange(120) // 2, "visit": ["before", "after"] * 60})
    data["arm"] = np.where(data["id"] % 2, "drug", "placebo")
    after, on_drug = data["visit"] == "after", data["arm"] == "drug"
    own = rng.normal(0, 0.8, 60)[data["id"]]
    data["eeg"] = raws(rng, 2 + own + after * (0.5 - own / 2 + effect * on_drug))
    power = run("A randomised trial", data[~(after & on_drug & (own > 0.3))])["power"]
    row = as_log(power.loc[("drug vs placebo", "alpha")])
    assert abs(row["estimate"] - effect * PEAK_IN_BAND) < 3 * row["se"] < 0.15


def test_several_sites_find_where_the_groups_differ(rng):
    data = pd.DataFrame({"site": np.repeat(["north", "south"], 16), "age": rng.uniform(20, 80, 32)})
    data["group"] = ["control", "patient"] * 16
    data["eeg"] = raws(rng, 2 + 2 * ((data["group"] == "patient") & (data["site"] == "south")))
    names = run("Several sites", data)
    assert names["sites_differ"]["pvalue"].item() < 0.01
    flagged = names["by_site"].anova().query("pvalue_adj < 0.01").index
    assert list(flagged) == ["patient vs control, site south"]


def test_age_as_a_curve_finds_a_rise_and_fall(rng):
    data = pd.DataFrame({"age": np.linspace(20, 80, 40), "group": ["control", "patient"] * 20})
    data["eeg"] = raws(rng, 3 - ((data["age"] - 50) / 20) ** 2)
    names = run("Age as a curve", data)
    assert names["is_bent"]["pvalue"].item() < 0.01
    assert is_near(as_log(names["power"].loc["age 50 vs 30"].iloc[0]), PEAK_IN_BAND)
