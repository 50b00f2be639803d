"""Plots of marginal means and of comparisons."""

from helpers import fit
from numpy.testing import assert_allclose

from cepstral_glm.families import Coherence
from cepstral_glm.inputs.design import matrix, newdata


def with_channels(frame, rng, count):
    cells = [series + rng.normal(size=(count, len(series))) for series in frame["series"]]
    return frame.assign(series=cells)


def fitted(ax):
    return [line.get_ydata() for line in ax.lines if line.get_marker() == "None"]


def keys(legend):
    return [" ".join(text.get_text().split()) for text in legend.get_texts()]


def test_means_and_bands_are_those_of_predict(frame):
    res = fit(frame, "series ~ site + age")
    ax = res.plot_spectra(by="site").axes[0]
    expected = res.predict({"site": list("abc"), "age": frame["age"].mean()}, scale="density")
    assert_allclose(fitted(ax), expected["estimate"])
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert_allclose(tops, expected["upper"].max("freq"))
    assert keys(ax.get_legend())[:3] == ["a (n = 14)", "b (n = 13)", "c (n = 13)"]


def test_observed_means_are_those_of_each_level(frame, monkeypatch):
    res = fit(frame, "series ~ sex")
    means = res.marginal_means("sex")
    for module in (matrix, newdata):  # drawing must not need the formula
        monkeypatch.setattr(module, "evaluate_formula", None)
    ax = means.plot_spectra(scale="log").axes[0]
    observed = [line.get_ydata() for line in ax.lines if line.get_marker() == "."]
    expected = [res.spectra.values[frame["sex"] == level].mean(axis=0) for level in "FM"]
    assert_allclose(observed, expected, atol=1e-9)


def test_each_channel_overlays_the_means(frame, rng):
    res = fit(with_channels(frame, rng, 2), "series ~ sex", dims=("channel", "time"))
    expected = res.predict({"sex": ["F", "M"]}, scale="log")["estimate"]
    for channel, ax in enumerate(res.plot_spectra(by="sex", scale="log").axes):
        assert_allclose(fitted(ax), expected.isel(channel=channel))


def test_means_are_levels_and_their_differences_share_a_band(frame):
    res = fit(frame, "series ~ site + age")
    means = res.marginal_means("site")
    ax = means.plot_effects(scale="density").axes[0]
    assert_allclose(fitted(ax), means.effects(scale="density")["estimate"][:1])  # no line at 1
    assert ax.get_ylabel().startswith("Power (")
    figure = res.pairwise("site").plot_effects()
    assert {ax.get_ylabel() for ax in figure.axes} == {"Difference in log power"}
    assert len({ax.get_ylim() for ax in figure.axes}) == 1
    assert keys(figure.legends[0])[-1] == "95% simultaneous for all 3 comparisons together"


def test_matrices_of_means_mark_nothing(frame, rng):
    data = with_channels(frame, rng, 3)
    res = fit(data, "series ~ sex", dims=("channel", "time"), family=Coherence())
    means, bands = res.marginal_means("sex"), {"all": (0.05, 0.45)}
    figure = means.plot_effects("M", bands=bands)
    image, outline = figure.axes[0].collections
    table = means.band_effects(bands).loc["M"]
    assert_allclose(image.get_array().compressed(), table["estimate"])
    assert (table["pvalue_adj"] < 0.05).all() and not outline.get_segments()
    assert "Effect" not in figure.axes[1].get_ylabel()
