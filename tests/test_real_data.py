from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, datasets
from cepstral_glm.families import Quantile


@pytest.fixture(scope="module")
def balance(real_data):
    folder = real_data / "balance"
    trials = pd.read_csv(folder / "BDSinfo.txt", sep="\t", index_col="Trial")
    files = [pd.read_csv(folder / f"{trial}.txt", sep="\t") for trial in trials.index]
    return trials.assign(
        ap=[f["COPx[cm]"].values for f in files], ml=[f["COPy[cm]"].values for f in files]
    )


def test_age_lowers_the_power_of_childrens_strides(real_data):
    rows = []
    for path in sorted((real_data / "gait_maturation").glob("*-*.txt")):
        strides = np.loadtxt(path)[:, 1]
        strides = strides[strides < 2 * np.median(strides)]
        strides = strides[np.abs(strides - np.median(strides)) < 3 * strides.std()]
        rows.append({"age": int(path.stem.split("-")[1]) / 12, "strides": strides})
    res = CepstralModel.from_formula("strides ~ age", pd.DataFrame(rows)).fit()
    assert (res.effects().sel(term="age")["upper"] < 0).all()
    assert -0.25 < res.params.loc["age", 0] < -0.15


def test_foam_raises_sway_but_not_the_rounding_noise(balance):
    with pytest.warns(DataWarning, match="from 11 to 50 Hz, where power falls"):
        res = CepstralModel.from_formula("ap ~ Vision + Surface", balance, fs=100).fit()
    foam = res.effects(simultaneous=True).sel(term="Surface[T.Foam]")
    assert foam["estimate"].sel(freq=3, method="nearest") > 2
    noise = foam.sel(freq=slice(35, 50))
    assert ((noise["lower"] < 0) & (noise["upper"] > 0)).all()
    assert abs(noise["estimate"].mean()) < 0.03


def test_repeated_trials_widen_the_interval_of_age(balance):
    model = CepstralModel.from_formula(
        "ap ~ Vision * Surface + Age", balance, fs=100, groups="Subject"
    )
    naive = model.fit(cov_type="nonrobust").effects().sel(term="Age", freq=slice(0, 10))
    for res in (model.fit(), model.fit("mixed")):
        assert res.anova().loc["Surface", "pvalue"] < 1e-4
        age = res.effects().sel(term="Age", freq=slice(0, 10))
        assert (age["upper"] - age["lower"] > naive["upper"] - naive["lower"]).all()


def application(data, covariates, **options):
    model = CepstralModel.from_formula(
        f"sway_length(ap, ml) ~ {covariates}", data, fs=25, **options
    )
    res = model.fit("envelope", standardize=True).bootstrap(500, seed=0)
    res.plot_effects().canvas.draw()
    assert res.draws.sizes["draw"] == 500
    return res.band_effects({"all": (0, 12.5)})["lower"].xs("all", level="band")


def test_the_papers_application_on_the_simulated_study():
    covariates = 'age + FES + ABC + TUG + Q("4SST") + PWS + FWS'
    assert application(datasets.make_sway_study(seed=0), covariates)["age"] > 0


def test_the_papers_application_on_balance(balance):
    at_25_hz = balance.assign(**{n: [one[::4] for one in balance[n]] for n in ("ap", "ml")})
    lower = application(at_25_hz, "Surface + Vision + Age + FES_T + Best_T", groups="Subject")
    assert lower["Surface[T.Foam]"] > 0


@pytest.mark.filterwarnings("ignore:The chosen K")
def test_one_second_rows_of_eeg_give_the_picture_of_four_second_ones(real_data):
    mne = pytest.importorskip("mne")
    rows = []
    for path in sorted((real_data / "eeg_fist").rglob("*.edf")):
        raw = mne.io.read_raw_edf(path, verbose="error")
        c3 = raw.get_data("C3..")[0]
        for onset, event in zip(raw.annotations.onset, raw.annotations.description, strict=True):
            rows.append((path.name[:4], event != "T0", c3[round(160 * onset) :][:640]))
    long = pd.DataFrame(rows, columns=["person", "moving", "eeg"])
    short = long.assign(eeg=[np.split(one, 4) for one in long["eeg"]]).explode("eeg")
    options = {"fs": 160, "freq_range": (1, 40), "groups": "person"}
    bands = {"delta": (1, 4), "mu": (8, 13), "beta": (15, 25), "gamma": (30, 40)}
    four, one = (
        CepstralModel.from_formula("eeg ~ moving", data, **options).fit().band_effects(bands)[4:]
        for data in (long, short)
    )
    # The log of mean power over 4 s is not the mean log over 1 s, so SciPy is the reference.
    for data, table, size in ((long, four, 256), (short, one, 80)):
        freq, power = signal.welch(np.stack(data["eeg"]), 160, nperseg=size, noverlap=2 * size // 3)
        change = np.log(power[data["moving"]]).mean(0) - np.log(power[~data["moving"]]).mean(0)
        welch = [np.interp(np.linspace(*band), freq, change).mean() for band in bands.values()]
        assert np.abs(table["estimate"] - welch).max() < 0.06
    assert (one["upper"].iloc[1:3] < -0.05).all()


@pytest.mark.filterwarnings("ignore:Artefacts are likely")
def test_later_diabetes_raises_the_slow_swings_of_glucose(real_data):
    folder = real_data / "glucose"
    people = pd.read_csv(folder / "clinical_data.txt", sep=" ").reset_index(drop=True)
    files = [pd.read_csv(folder / f"case  {row + 1}.csv") for row in people.index]
    people["glucose"] = [one["glucemia"].to_numpy(float) for one in files]
    assert sum(np.isnan(one).any() for one in people["glucose"]) == 34
    with pytest.warns(DataWarning, match="1 of 208.*16 is repeated as 17"):  # identical files
        res = CepstralModel.from_formula("glucose ~ T2DM", people, fs=12, gaps="allow").fit()
    slow = res.band_effects({"4 to 24 hours": (1 / 24, 1 / 4)}).iloc[1]
    assert res.nobs == 208
    assert 0.35 < slow["estimate"] < 0.65
    assert slow["lower"] > 0


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_the_manuals_scalp_map_shows_the_mu_rhythm(real_data, monkeypatch):
    manual = (Path(__file__).resolve().parents[1] / "docs" / "channels.md").read_text()
    code, names = manual.split("```python")[1].split("```")[0], {}
    assert len(code.strip().splitlines()) <= 12
    monkeypatch.chdir(real_data / "eeg_fist")
    exec(code, names)
    mu = names["res"].band_effects({"mu": (8, 13)}).loc["moving"].droplevel("band")
    assert set(mu["estimate"].nsmallest(2).index) == {"C3", "C4"}
    assert np.allclose(mu["estimate"][["C3", "C4"]], -0.28, atol=0.05)
    assert (mu["pvalue_adj"][["C3", "C4"]] < 0.01).all()


def test_pauses_hardly_change_the_quantile_effects_on_gait(real_data):
    rows = []
    for path in sorted((real_data / "gait_maturation").glob("*-*.txt")):
        raw = np.loadtxt(path)[:, 1]
        cut = raw[np.abs(raw - np.median(raw)) < 3 * raw[raw < 2 * np.median(raw)].std()]
        rows.append({"age": int(path.stem.split("-")[1]) / 12, "raw": raw, "cut": cut})
    raw, cut = (
        CepstralModel.from_formula(f"{left} ~ age", pd.DataFrame(rows), family=Quantile())
        .fit()
        .band_effects({"slow": (0, 0.05), "middle": (0.05, 0.25), "fast": (0.25, 0.5)})
        .loc["age"]
        for left in ("raw", "cut")
    )
    assert (abs(raw["estimate"] - cut["estimate"]) < raw["se"]).all()


@pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")
def test_raw_heartbeats_give_the_effect_of_their_undisturbed_minutes(real_data):
    rows = []
    for path in sorted((real_data / "heart_failure").glob("*.txt")):
        rr = np.loadtxt(path)
        # The reference repairs nothing. It skips each minute that has a step of over 15%.
        beats, is_step = np.cumsum(rr), np.abs(np.diff(np.log(rr), prepend=np.log(rr[0]))) > 0.15
        series = np.interp(np.arange(0, beats[-1], 0.25), beats, np.where(is_step, np.nan, rr))
        freq, _, power = signal.spectrogram(series, 4, "hann", 240, 120)
        low = pd.Series(power[(freq >= 0.04) & (freq < 0.15)].sum(axis=0)).mean()
        rows.append({"chf": int(path.stem.startswith("chf")), "rr": rr, "low": np.log(low)})
    data = pd.DataFrame(rows)
    res = CepstralModel.from_formula(
        "resample_beats(rr) ~ chf", data, freq_range=(0.02, 0.5), freq_scale="log", gaps="allow"
    ).fit()
    effect = res.band_effects({"LF": (0.04, 0.15)}, power="total").loc["chf"].iloc[0]
    reference = data.groupby("chf")["low"].mean().diff()[1]
    assert res.nobs == 83
    assert abs(effect["estimate"] - reference) < effect["se"]
    assert effect["upper"] < np.log(0.5)
