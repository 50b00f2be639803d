"""Real spectra: effects against those at each frequency, and exponents against specparam."""

import numpy as np
import pandas as pd
import pytest

from cepstral_glm import CepstralModel


@pytest.fixture(scope="module")
def children(real_data):
    """The spectra with eyes closed and then open, and their fit."""
    folder = real_data / "eeg_spectra"
    if not folder.is_dir():
        pytest.skip("the children's spectra are absent")
    tables = [pd.read_csv(folder / f"{eyes}.csv", index_col="ID") for eyes in ("ecl", "eop")]
    psd = pd.concat(tables, keys=[0, 1], names=["open"])
    return psd, CepstralModel.from_spectra("~ open", psd[[]], spectra=psd, groups="ID").fit()


def test_children_agree_with_a_paired_test_at_each_frequency(children):
    psd, res = children
    change = np.log(psd.loc[1] / psd.loc[0])
    ours = res.contrast("open", psd.columns.astype(float)).squeeze()
    assert (np.abs(ours["estimate"].values - change.mean()) < change.sem()).all()
    assert np.median(ours["se"].values / change.sem()) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:A straight 1/f line")
def test_exponents_agree_with_specparam(children):
    specparam = pytest.importorskip("specparam")
    psd, res = children
    model = specparam.SpectralGroupModel(peak_width_limits=(1, 12), max_n_peaks=6, verbose=False)
    model.fit(psd.columns.astype(float).to_numpy(), psd.to_numpy()[::8], (2, 40))
    theirs = model.get_params("aperiodic", "exponent")
    ours = res.features(aperiodic={"freq_range": (2, 40), "exclude": [(7, 30)]})["exponent"][::8]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.1)


@pytest.mark.parametrize("options", [{"method": "welch", "n_fft": 320}, {"method": "multitaper"}])
def test_mne_spectra_of_moving_agree_with_the_mean_log_ratio(real_data, options):
    mne = pytest.importorskip("mne")
    rows = []
    with mne.use_log_level("error"):
        for path in sorted((real_data / "eeg_fist").glob("*R03.edf"))[:8]:
            raw = mne.io.read_raw_edf(path, include=["C3.."], preload=True)
            epochs = mne.Epochs(raw, tmin=0, tmax=4, baseline=None, preload=True)
            psd = epochs.compute_psd(fmin=1, fmax=40, **options)
            rows += [(path.name, 0, psd["T0"]), (path.name, 1, psd["T1", "T2"])]
    data = pd.DataFrame(rows, columns=["person", "moving", "psd"])
    res = CepstralModel.from_spectra("psd ~ moving", data, groups="person").fit()
    logs = np.log([one.get_data().mean(axis=(0, 1)) for one in data["psd"]])
    change = logs[1::2] - logs[::2]
    gap = res.contrast("moving", psd.freqs)["estimate"].values - change.mean(axis=0)
    # Smoothing removes some of each frequency's noise, and no more than that.
    assert np.mean(gap**2) < change.var(axis=0, ddof=1).mean() / 8
    assert abs(gap.mean()) < 1e-9


def test_no_form_of_real_power_is_taken_for_logarithms(children):
    psd = children[0].loc[0]
    for some in (psd, psd.iloc[:12, :50], psd.iloc[:30, 50:], psd.iloc[:, 10:30]):
        for spectra, scale in (
            (some, "density"),
            (some.div(some.sum(axis=1), axis=0), "density"),
            (some**0.5, "amplitude"),
        ):
            model = CepstralModel.from_spectra("~ 1", some[[]], spectra=spectra, scale=scale)
            assert model.dropped.empty
    with pytest.raises(ValueError, match="look like logarithms"):
        CepstralModel.from_spectra("~ 1", psd[[]], spectra=10 * np.log10(psd) + 30)
