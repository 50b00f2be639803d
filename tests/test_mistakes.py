"""Ordinary mistakes with the table or the formula, against the clean form of the same study."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning, families, load, measure_spectra

N = 16
RNG = np.random.default_rng(0)
X = signal.lfilter([1], [1, -0.8], RNG.normal(size=(N, 2, 400)))
PEOPLE = pd.DataFrame({"x": np.arange(N) % 2, "id": np.arange(N)}, [f"s{i}" for i in range(N)])
TABLE = PEOPLE.assign(y=list(X[:, 0]))
FREQ = np.arange(1, 40.5, 0.5)
PSD = np.exp(PEOPLE[["x"]].to_numpy()) / FREQ * RNG.gamma(40, 1 / 40, (N, len(FREQ)))
build = CepstralModel.from_formula


def with_copies(series):
    series = series.copy()
    series[5] = (1e-6 * (series[2] + 30)).astype(np.float32)
    series[9] = series[8].round(3)
    return series


def assert_marks_copies(model):
    with pytest.warns(DataWarning, match="'s2' is repeated as 's5'; 's8' is repeated as 's9'"):
        assert_array_equal(np.flatnonzero(model.cepstra["is_copy"]), [5, 9])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k": 1},
        {"family": families.Coherence()},
        {"family": families.Quantile()},
        {"family": families.TimeVarying(64)},
    ],
)
@pytest.mark.filterwarnings("ignore:(?!The study holds copies):cepstral_glm.CepstralWarning")
def test_copies_in_other_units_are_named(options):
    options = options | {"dims": ("channel", "time")}
    assert "is_copy" not in build("~ x", PEOPLE, series=X, **options).cepstra
    assert_marks_copies(build("~ x", PEOPLE, series=with_copies(X), **options))


@pytest.mark.filterwarnings("ignore:(?!The study holds copies):cepstral_glm.CepstralWarning")
def test_copies_are_found_in_spectra_and_despite_a_lost_channel():
    series = with_copies(X)
    measured = measure_spectra(pd.Series(list(series[:, 0]), PEOPLE.index), fs=1, window=100)
    assert_marks_copies(CepstralModel.from_spectra("~ x", PEOPLE, spectra=measured))
    freq, psd = signal.welch(series[:, 0], nperseg=64)
    assert_marks_copies(CepstralModel.from_spectra("~ x", PEOPLE, spectra=psd, freq=freq))
    series[5, 0] = np.nan
    assert_marks_copies(build("~ x", PEOPLE, series=series, dims=("channel", "time")))


def test_without_the_marked_copies_the_fit_is_the_clean_one(tmp_path):
    twice = pd.concat([TABLE, TABLE])
    with pytest.warns(DataWarning, match=r"16 of 32 recordings.*'s0' \(2 times\)"):
        res = build("y ~ x", twice).fit()
    mended = build("y ~ x", twice[~res.cepstra["is_copy"].values]).fit()
    assert_allclose(mended.bse, build("y ~ x", TABLE).fit().bse)
    res.save(tmp_path / "fit.nc")
    assert "holds copies" in " ".join(load(tmp_path / "fit.nc").summary().notes)


def test_recordings_that_differ_in_one_channel_of_many_are_no_copies():
    series = np.random.default_rng(3).normal(size=(N, 9, 128))
    series[1, 2:], series[1, 0] = series[0, 2:], series[0, 0]
    assert "is_copy" not in build("~ x", PEOPLE, series=series, dims=("channel", "time")).cepstra


def test_many_smooth_spectra_are_no_copies():
    slopes, bends = np.random.default_rng(1).normal(size=(2, 2000, 1))
    logs = slopes * np.log(FREQ) + bends * FREQ / 10
    model = CepstralModel.from_spectra(
        "~ 1", pd.DataFrame(index=range(2000)), spectra=logs, freq=FREQ, scale="log", k=4
    )
    assert "is_copy" not in model.cepstra


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("change", [lambda x: x, lambda x: 1.1 * x.round(3)])
def test_a_mixed_model_of_copies_is_always_refused(k, change):
    for seed in range(8):
        series = np.random.default_rng(seed).normal(size=(N, 128))
        model = build(
            "~ x + (1 | id)", pd.concat([PEOPLE] * 2), series=np.r_[series, change(series)], k=k
        )
        with pytest.warns(DataWarning, match="copies"), pytest.raises(ValueError, match="repeat"):
            model.fit()


def test_spectra_over_frequency_are_refused_as_series():
    array = xr.DataArray(PSD, {"subject": PEOPLE.index, "freq": FREQ})
    in_hertz = array.rename(freq="bin").assign_coords(bin=("bin", FREQ, {"units": "Hz"}))
    wide = pd.DataFrame(PSD, PEOPLE.index, [f"{f} Hz" for f in FREQ])
    for series in (array, in_hertz, array.to_pandas(), wide, list(array)):
        with pytest.raises(ValueError, match="from_spectra"):
            build("~ x", PEOPLE, series=series)
    data = array.to_dataset(name="y").assign(x=("subject", PEOPLE["x"]))
    long = data.to_dataframe().reset_index()
    for formula, table, options in [
        ("y ~ x", data, {}),
        ("y ~ 1", data[["y"]].rename(subject="id"), {}),
        ("y ~ x", data, {"time": "freq"}),
        ("y ~ x", long, {"by": "subject", "time": "freq"}),
    ]:
        with pytest.raises(ValueError, match="from_spectra"):
            build(formula, table, **options)


def test_spectra_of_mne_are_refused_as_series():
    mne = pytest.importorskip("mne")
    info = mne.create_info(2, 100, "eeg")
    epochs = mne.EpochsArray(X, info, verbose=False).compute_psd(verbose=False)
    for series in ([epochs.average()] * N, [epochs] * N, epochs):
        with pytest.raises(TypeError, match="from_spectra"):
            build("~ x", PEOPLE, series=series)


def test_what_may_be_spectra_is_warned_of_and_series_are_not():
    wide = pd.DataFrame(PSD, PEOPLE.index, FREQ)
    for series in (wide, 10 * np.log10(wide), PSD, list(PSD)):
        with pytest.warns(DataWarning, match="from_spectra"):
            build("~ x", PEOPLE, series=series)
    res = CepstralModel.from_spectra("~ x", PEOPLE, spectra=wide).fit()
    assert_allclose(res.params.loc["x", 0], 1, atol=0.1)
    samples = X[:, 0, : len(FREQ)]
    build("~ x", PEOPLE, series=pd.DataFrame(samples, PEOPLE.index, FREQ))
    build("~ x", PEOPLE, series=pd.DataFrame(np.exp(samples), PEOPLE.index, FREQ - 1))


@pytest.mark.parametrize(
    "left", ["post - pre", "np.subtract(post, pre)", "np.diff(v2) - np.diff(v1)"]
)
def test_subtracted_visits_get_the_formula_for_a_change(left):
    pre, post = list(X[:, 0]), list(X[:, 1] / np.sqrt(1 + PEOPLE[["x"]].to_numpy()))
    with pytest.warns(DataWarning, match="sample by sample") as caught:
        wrong = build(f"{left} ~ x", PEOPLE.assign(pre=pre, post=post, v1=pre, v2=post), k=3).fit()
    rows = pd.concat([PEOPLE.assign(visit=0, series=pre), PEOPLE.assign(visit=1, series=post)])
    right = build(re.search(r"'(series ~ .*?)'", str(caught[0].message))[1], rows, k=3).fit()
    assert abs(right.params.loc["x:visit", 0] + np.log(2)) < 0.2
    assert abs(wrong.params.loc["x", 0] + np.log(2)) > 0.2


@pytest.mark.parametrize("left", ["C3 - C4", "near - far", "C3 - baseline"])
def test_channels_of_one_recording_are_subtracted_quietly(left):
    data = PEOPLE.assign(C3=list(X[:, 0]), C4=list(X[:, 1]), near=list(X.sum(axis=1)), baseline=1)
    build(f"{left} ~ x", data.assign(far=data["C3"]))


def visits_at_sites():
    """Three sites with ten people each, seen twice; ``x`` adds 0.5 to log power."""
    rng, person = np.random.default_rng(2), np.arange(60) // 2
    rows = pd.DataFrame({"id": person, "site": person // 10, "x": person % 2})
    level = 0.5 * rows["x"] + rows["site"] + rng.normal(0, 0.3, 30)[person]
    return rows.assign(y=list(rng.normal(size=(60, 200)) * np.exp(level.to_numpy() / 2)[:, None]))


def test_few_sites_become_a_fixed_term():
    rows = visits_at_sites()
    with pytest.raises(ValueError, match=r"write: y ~ x \+ C\(site\) \+ \(1 \| id\)$") as caught:
        build("y ~ x + (1 | site/id)", rows)
    advised = build(str(caught.value).rpartition(": ")[2], rows, k=2).fit()
    outer = build("y ~ x + (1 | site)", rows, k=2).fit()
    fixed, random = advised.anova().loc["x"], outer.anova().loc["x"]
    assert_allclose([fixed["df_den"], random["df_den"]], [30 - 4, 3 - 1])
    assert fixed["pvalue"] < random["pvalue"]
    assert "'site' has only 3 levels" in " ".join(outer.summary().notes)
    assert "has only" not in " ".join(advised.summary().notes)


def test_a_formula_that_loses_the_groups_says_how_to_keep_them():
    rows = visits_at_sites()
    with pytest.warns(DataWarning, match="taken as independent") as caught:
        build("y ~ x + site + (1 | id)", rows, k=2).with_formula("~ x")
    advised = re.search("write '(.*?)'", str(caught[0].message))[1]
    kept = build("y ~ site + (1 | id)", rows, k=2).with_formula(advised)
    assert_allclose(kept.fit().bse, build("y ~ x + (1 | id)", rows, k=2).fit().bse)


@pytest.mark.parametrize(
    ("formula", "groups"), [("y ~ (1 | y)", None), ("np.diff(y) ~ (1 | y)", None), ("y ~ x", "y")]
)
def test_series_cannot_be_groups(formula, groups):
    with pytest.raises(ValueError, match="'y' holds the series"):
        build(formula, TABLE, groups=groups)


def test_edits_of_what_the_model_hands_out_reach_no_later_fit():
    model, clean = (build("y ~ x", TABLE, k=3) for _ in range(2))
    for cepstra in (model.cepstra, model.fit().cepstra):
        cepstra["cepstrum"].values[:] = 0
        cepstra["n_samples"].values[:] = 0
        cepstra.attrs["k"] = 0
    model.periodogram().values[:] = 0
    for table in (model.exog, model.quality):
        table.iloc[:, 0] = 0.0
    xr.testing.assert_identical(model.fit().cepstra, clean.cepstra)
    xr.testing.assert_identical(model.periodogram(), clean.periodogram())
    pd.testing.assert_frame_equal(model.quality, clean.quality)
    pd.testing.assert_frame_equal(model.fit().params, clean.fit().params)
