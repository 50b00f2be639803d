import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, fit
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

from cepstral_glm import SelectionWarning


def test_effect_panels_show_the_estimate_both_bands_and_zero(frame):
    res = fit(frame, fs=25)
    figure, effects = res.plot_effects(), res.effects(simultaneous=True)
    assert [ax.get_title() for ax in figure.axes] == ["Intercept", "M vs F", "age"]
    for i, ax in enumerate(figure.axes):
        estimate, zero = ax.lines
        assert_allclose(estimate.get_ydata(), effects["estimate"][i])
        assert list(zero.get_ydata()) == [0, 0]
        inner, outer = (band.get_paths()[0].vertices[:, 1].max() for band in ax.collections)
        assert inner < outer == pytest.approx(float(effects["upper"][i].max()))
        assert ax.get_xlabel() == "Frequency (Hz)"


@pytest.mark.parametrize("method", METHODS)
def test_every_plot_draws_for_every_method(frame, method):
    res = fit(frame, "series ~ age + sex + score", method, groups="family", k="aic")
    figures = [res.plot_effects(scale="ratio"), res.plot_spectra(), res.plot_selection()]
    for figure in (*figures, res.plot_diagnostics()):
        figure.canvas.draw()
    says_so = any("bootstrap" in text.get_text() for text in figures[0].axes[0].texts)
    assert says_so == (method not in ("ols", "mixed"))
    assert len(figures[2].axes) == {
        "ols": 1,
        "mixed": 1,
        "sparse_rrr": 3,
        "sparse_envelope": 3,
    }.get(method, 2)


def test_given_axes_are_used(frame):
    res = fit(frame)
    figure, axes = plt.subplots(2, 2)
    assert res.plot_effects("age", ax=axes[0, 0]) is figure
    new = pd.DataFrame({"age": [30, 70], "sex": "F"})
    assert res.plot_spectra(new, observed=False, ax=axes[0, 1]) is figure
    assert [text.get_text() for text in axes[0, 1].get_legend().get_texts()] == [
        "age = 30",
        "age = 70",
    ]
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="4 panels"):
        res.plot_diagnostics(ax=axes[0])
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        res.plot_effects("agee")


def test_a_mains_line_stands_out(frame):
    hum = 2 * np.sin(2 * np.pi * 50 * np.arange(128) / 160)
    with pytest.warns(SelectionWarning, match=r"narrow lines at (50|49\.9)"):
        res = fit(frame.assign(series=[one + hum for one in frame["series"]]), fs=160)
    freq, ratio = res.plot_diagnostics().axes[1].lines[0].get_data()
    assert abs(freq[ratio.argmax()] - 50) < 1
    assert ratio.max() > 10 * np.median(ratio)


def test_a_term_can_be_named_by_its_column(frame):
    res = fit(frame, "series ~ C(site, Treatment('b')) + Q('age')")
    assert len(res.plot_effects(["site", "age"]).axes) == 3
