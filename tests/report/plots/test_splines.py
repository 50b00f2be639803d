"""A spline is drawn as one thing."""

import numpy as np
import pytest
from helpers import fit
from numpy.testing import assert_allclose

from cepstral_glm.inputs.design import matrix, newdata

TERM = "bs(age, df=4)"


def titles(figure):
    return [" ".join(ax.get_title().split()) for ax in figure.axes if ax.get_title()]


def change(res, ages, **others):
    """Predict at each distinct age, less the mean over all the ages: (freq, age)."""
    values = res.predict({"age": np.asarray(ages), **others}, scale="log")["estimate"].values
    _, first = np.unique(ages, return_index=True)
    return (values[first] - values.mean(axis=0)).T


def test_a_spline_is_one_map_of_its_contribution(frame, monkeypatch):
    res = fit(frame, f"series ~ {TERM} + sex")
    expected = change(res, frame["age"], sex="F")
    for module in (matrix, newdata):  # drawing must not need the formula
        monkeypatch.setattr(module, "evaluate_formula", None)
    figure = res.plot_effects()
    assert titles(figure) == ["Intercept", "M vs F", TERM]
    assert_allclose(figure.axes[2].collections[0].get_array(), expected, atol=1e-9)
    (ax,) = res.plot_effects(f"{TERM}[1]").axes
    assert_allclose(ax.lines[0].get_ydata(), res.effects()["estimate"].sel(term=f"{TERM}[1]"))


def test_a_spline_has_a_shape_at_each_level_over_that_levels_ages(frame):
    res = fit(frame, f"series ~ {TERM} * sex")
    figure = res.plot_effects()
    for ax, sex in zip(figure.axes[2:4], "FM", strict=True):
        assert " ".join(ax.get_title().split()) == f"{TERM}, at sex = {sex}"
        expected = change(res, frame["age"][frame["sex"] == sex], sex=sex)
        assert_allclose(ax.collections[0].get_array(), expected, atol=1e-9)
    assert figure.axes[2].collections[0].get_clim() == figure.axes[3].collections[0].get_clim()


@pytest.mark.parametrize("channels", [False, True])
def test_without_room_for_its_shape_a_spline_shows_its_size(frame, rng, channels):
    if channels:
        cells = [series + rng.normal(size=(2, len(series))) for series in frame["series"]]
        res = fit(frame.assign(series=cells), f"series ~ {TERM}", dims=("channel", "time"))
        drawn = res.plot_effects().axes[0].collections[0].get_array()
    else:
        res = fit(frame, f"series ~ {TERM}:score")
        drawn = res.plot_effects().axes[1].lines[0].get_ydata()
    fits = res.predict(frame[["age", "score"]], scale="log")["estimate"]
    assert_allclose(drawn, fits.std("subject"), atol=1e-9)
