"""New recordings that were not made as the cohort's get a warning that names them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.families import Quantile

mne = pytest.importorskip("mne")
NAMES = ["Fz", "Cz", "Pz"]


def series(seed):
    rng = np.random.default_rng(seed)
    return (
        1e-5
        * np.exp(0.2 * rng.normal())
        * signal.lfilter([1], [1, -0.7], rng.normal(size=(3, 3000)))
    )


def raw(values, names=NAMES):
    return mne.io.RawArray(values, mne.create_info(names, 100, "eeg"), verbose=False)


def table(recordings, age):
    cells = np.empty(len(recordings), object)
    for i, one in enumerate(recordings):
        cells[i] = one
    return pd.DataFrame({"age": age, "eeg": cells})


@pytest.fixture(scope="module")
def norms():
    data = table([raw(series(seed)) for seed in range(24)], np.linspace(20, 80, 24))
    return CepstralModel.from_formula("eeg ~ age", data, freq_range=(1, 45)).fit()


def compare(norms, recording, age=50):
    new = table([raw(series(100)), recording], [50, age]).set_axis(["usual", "odd"])
    return norms.deviations(new)


def test_people_like_the_cohort_are_not_warned_of(norms):
    new = table([raw(series(seed)) for seed in range(100, 120)], np.linspace(18, 82, 20))
    assert norms.deviations(new)["pvalue"].notnull().all()


def blinks(values):
    for start in (500, 1400, 2300):
        values[:, start : start + 40] += 2e-4 * np.hanning(40)
    return values


def switched_off(values):
    values[:, 1000:1600] = 0
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: raw(1e6 * x), r"'odd' is .*e\+1[12] times the expected\. Check that the units"),
        (lambda x: raw(x / 10), "'odd' is 0.0.* times the expected"),
        (lambda x: raw(x * [[1], [1e3], [1]]), "in some channels"),
        (lambda x: raw(x).filter(None, 30, verbose=False), "filters of 'odd' pass 1 to 30 Hz"),
        (
            lambda x: raw(signal.sosfiltfilt(signal.butter(4, 0.6, output="sos"), x)),
            "'odd' have far less",
        ),
        (lambda x: raw(x).set_eeg_reference(verbose=False), "reference of 'odd' is 'average'"),
        (lambda x: raw(blinks(x)), "Brief bursts raise the power of 'odd'"),
        (lambda x: raw(switched_off(x)), "More of 'odd' is flat"),
        (
            lambda x: raw(x + 3e-5 * np.sin(2 * np.pi * 0.33 * np.arange(3000))),
            "'odd' have a narrow peak.* at 33",
        ),
        (lambda x: raw(x[:2], NAMES[:2]), "Pz of 'odd'"),
        (lambda x: raw(x[:, :100]), "'odd' are too short"),
    ],
)
def test_each_difference_is_named(norms, change, message):
    with pytest.warns(DataWarning, match=message):
        compare(norms, change(series(101)))


def test_one_channel_is_enough_for_that_channel(norms):
    values = series(101)
    expected = compare(norms, raw(values))["z"][1].sel(channel="Cz")
    for lone in (raw(values[1:2], ["Cz"]), values[1]):
        found = norms.sel(channel="Cz").deviations(table([lone], 50).iloc[0])["z"][0]
        np.testing.assert_allclose(found, expected, atol=0.3)  # its spread rests on Cz alone


def test_what_depends_on_the_rate_is_named():
    data = table([series(seed)[0] for seed in range(24)], np.linspace(20, 80, 24))
    new = table([signal.resample(series(101)[0], 6000)], 50)
    for left, options in (("np.diff(eeg)", {}), ("eeg", {"family": Quantile([0.5])})):
        res = CepstralModel.from_formula(f"{left} ~ 1", data, fs=100, **options).fit()
        with pytest.warns(DataWarning, match="another sampling rate than the cohort's 100"):
            res.deviations(new, fs=200)


def test_channels_are_matched_by_name(norms):
    values = series(101)
    expected = compare(norms, raw(values))["z"][1]
    with pytest.warns(DataWarning, match="lack the channels 'Cz'.*no channels 'O1'"):
        found = norms.deviations(table([raw(values[[2, 1, 0]], ["Pz", "O1", "Fz"])], 50))["z"][0]
    np.testing.assert_allclose(found[[0, 2]], expected[[0, 2]], atol=1e-9)
    assert found.sel(channel="Cz").isnull().all()
    with pytest.raises(ValueError, match="none of the fit's channels"):
        norms.deviations(table([raw(values, ["a", "b", "c"])], 50))


def test_covariates_outside_the_cohort_are_named(norms):
    with pytest.warns(
        DataWarning, match="'age' of 'odd' lies outside the cohort's range of 20 to 80"
    ):
        compare(norms, raw(series(101)), age=8)
    with pytest.warns(DataWarning, match="'age' of 1 lies outside"):
        norms.predict({"age": [50, 500]}, interval="prediction")
    splines = norms.model.with_formula("~ bs(age, df=3)").fit()
    with pytest.warns(DataWarning, match="'odd' lies outside.*do not exist"):
        found = compare(splines, raw(series(101)), age=81)
    assert list(found["pvalue"].isnull()) == [False, True]
