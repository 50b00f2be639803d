import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from cepstral_glm import CepstralModel
from cepstral_glm.basis.axes import Labels
from cepstral_glm.basis.quantity import Scale
from cepstral_glm.report.plots.scalps import ScalpMap, plot_scalps

mne = pytest.importorskip("mne")
NAMES = ["Fz", "C3", "C4", "Oz"]
BANDS = {"theta": (4, 8), "alpha": (8, 13)}
PEAKS = {"alpha": (7, 14)}
LINE = {"exclude": [(6, 15)]}


@pytest.fixture(scope="module")
def res():
    rng = np.random.default_rng(0)
    info = mne.create_info(NAMES, 100, "eeg").set_montage("easycap-M1")
    x, raws = np.arange(12) % 2, []
    for shift in x:
        noise = rng.normal(size=(2, 4, 4000))
        rhythm = signal.lfilter(*signal.iirpeak(10 + shift, 6, fs=100), noise[0])
        background = signal.lfilter([1], [1, -0.95], noise[1])
        raws.append(mne.io.RawArray(background + 8 * rhythm, info, verbose=0))
    data = pd.DataFrame({"x": x})
    return CepstralModel.from_formula("~ x", data, series=raws, freq_range=(2, 40)).fit()


@pytest.fixture
def drawn(monkeypatch):
    """The values and marks that MNE is given."""
    calls, draw = [], mne.viz.plot_topomap

    def spy(values, info, **options):
        calls.append((values, options.get("mask")))
        return draw(values, info, **options)

    monkeypatch.setattr(mne.viz, "plot_topomap", spy)
    return calls


def assert_drawn(call, table, *labels):
    rows = table.loc[[("x", name, *labels) for name in NAMES]]
    assert_allclose(call[0], rows["estimate"])
    assert_array_equal(call[1], rows["pvalue_adj"] < 0.05)


def bars(figure):
    return [ax.get_ylabel() for ax in figure.axes if ax.get_label() == "<colorbar>"]


@pytest.mark.parametrize("power", ["geometric", "total"])
def test_bands_share_a_colour_bar_and_ratios_have_another(res, drawn, power):
    options = {"contrasts": ["theta/alpha"], "power": power, "scale": "db"}
    figure, table = res.plot_topomap("x", BANDS, **options), res.band_effects(BANDS, **options)
    for call, name in zip(drawn, [*BANDS, "theta/alpha"], strict=True):
        assert_drawn(call, table, name)
    assert ["(dB)" in label for label in bars(figure)] == [True, True]
    theta, alpha, ratio = (ax.images[0].norm for ax in figure.axes[:3])
    assert theta is alpha is not ratio


@pytest.mark.filterwarnings("ignore:A straight 1/f line does not fit")  # peaks with long tails
def test_peaks_and_the_line_are_drawn_in_their_units(res, drawn):
    show = ["exponent", "alpha_frequency"]
    figure = res.plot_topomap("x", peaks=PEAKS, aperiodic=LINE, show=show)
    assert_drawn(drawn[0], res.aperiodic(**LINE), "exponent")
    assert_drawn(drawn[1], res.peak_effects(PEAKS), "alpha", "frequency")
    assert bars(figure) == ["Effect on exponent (no unit)", "Effect on frequency (Hz)"]


def test_the_users_axes_are_filled_in_order(res):
    _, axes = plt.subplots(1, 4)
    res.plot_topomap("x", {"$a$": (8, 13)}, peaks=PEAKS, ax=axes)
    names = ["$a$", "alpha frequency", "alpha height", "alpha width"]
    assert [ax.get_title() for ax in axes] == [f"x, {name}" for name in names]


@pytest.mark.parametrize("missing", [[1], [0, 1, 2, 3]])
def test_a_channel_without_an_effect_is_grey_and_not_zero(res, missing):
    axis = Labels("channel", tuple(NAMES), res._analysis.basis.labelled[0].positions)
    values = np.ones(4)
    values[missing] = np.nan
    scalp_map = ScalpMap("x", values, np.zeros(4, bool), Scale("Hz", "Frequency", "Effect"))
    figure = plot_scalps(axis, [[scalp_map]], "", None)
    image, grey = (each.get_array() for each in figure.axes[0].images)
    covered = ~np.ma.getmaskarray(grey)
    assert_allclose(image[~covered].compressed(), 1)
    at_c3, at_c4 = (32, 18), (32, 46)
    assert (covered[at_c3], covered[at_c4]) == (True, 2 in missing)
    assert "Grey" in figure.texts[0].get_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say what to draw"),
        ({"bands": BANDS, "show": "alhpa"}, "Did you mean 'alpha'"),
        ({"bands": BANDS, "show": []}, "show is empty"),
        ({"bands": BANDS, "power": "mean"}, "power"),
        ({"peaks": PEAKS, "scale": "db"}, "scale= applies only to bands"),
        ({"aperiodic": True, "contrasts": ["a/b"]}, "contrasts= applies only to bands"),
        ({"peaks": PEAKS, "baseline": (0, 1)}, "do not apply to peaks"),
    ],
)
def test_nothing_is_ignored(res, options, message):
    with pytest.raises(ValueError, match=message):
        res.plot_topomap("x", **options)


def test_means_are_levels_without_dots(res, drawn):
    means = res.marginal_means("x")
    figure = means.plot_topomap("x 1", BANDS)
    table = means.band_effects(BANDS).loc["x 1"].xs("alpha", level="band")
    assert_allclose(drawn[1][0], table["estimate"])
    assert (table["pvalue_adj"] < 0.05).all() and not drawn[1][1].any()
    limits = table["estimate"].min(), table["estimate"].max()
    assert figure.axes[1].images[0].get_clim() == pytest.approx(limits)
    assert figure.axes[-1].get_ylabel() == "Log power"
