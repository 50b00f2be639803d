import numpy as np
import pytest
from helpers import fit
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.summaries.adjusted import local_quadratic

BAND = (0, 0.5)  # the mean over all frequencies is the first cepstral coefficient


def test_points_fit_and_interval_are_those_of_statsmodels(frame):
    smf = pytest.importorskip("statsmodels.formula.api")
    right = "np.log(age) * site + score"
    model = CepstralModel.from_formula(f"series ~ {right}", frame, k=3)
    res = model.fit(cov_type="nonrobust")
    data = frame.assign(y=(res.fittedvalues + res.resid).iloc[:, 0])
    peer = smf.ols(f"y ~ {right}", data).fit()

    def margin(**setting):
        rows = smf.ols(f"y ~ {right}", data.assign(**setting)).exog
        return peer.t_test(rows.mean(axis=0))

    ax = res.plot_covariate("age", BAND).axes[0]
    margins = {age: margin(age=age) for age in np.unique(data["age"])}
    assert_allclose(ax.lines[0].get_ydata(), [each.effect[0] for each in margins.values()])
    band, points = ax.collections
    expected = [margins[age].effect[0] for age in data["age"]] + peer.resid
    assert_allclose(points.get_offsets(), np.c_[data["age"], expected])
    top = max(each.conf_int()[0, 1] for each in margins.values())
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top)


def test_the_smoother_shows_a_wrong_shape(frame):
    bend = ((frame["age"] - 50) / 15) ** 2
    frame["series"] = frame["series"] * np.exp(bend / 2)

    def gap(formula):
        line, smoother = fit(frame, formula).plot_covariate("age", BAND).axes[0].lines
        return np.abs(line.get_ydata() - smoother.get_ydata()).max()

    assert gap("series ~ age") > 1.5
    assert gap("series ~ bs(age, df=4)") < 0.3


def test_the_smoother_is_a_tricube_weighted_quadratic(rng):
    x, y = rng.normal(size=(2, 41))
    distance = np.abs(x - x[0])
    weights = np.clip(1 - (distance / np.sort(distance)[30]) ** 3, 0, None) ** 3
    expected = np.polyval(np.polyfit(x, y, 2, w=np.sqrt(weights)), x[0])
    assert local_quadratic(x, y, x[:1]) == pytest.approx(expected)


@pytest.mark.parametrize("band", [(0.1, 0.4), (0.2, 0.22)])
def test_levels_differ_as_in_band_effects(frame, band):
    res = fit(frame, k="auto")
    ax = res.plot_covariate("sex", band).axes[0]
    effect = res.band_effects({"b": band}).loc[("sex[T.M]", "b"), "estimate"]
    assert np.diff(ax.lines[0].get_ydata()) == pytest.approx(effect)


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_a_recording_that_lacks_a_channel_is_left_out_of_it(frame):
    cells = [
        np.array([series, series[::-1] + 0.1 * np.roll(series, 3)]) for series in frame["series"]
    ]
    cells[3][0] = np.nan
    res = fit(frame.assign(series=cells), dims=("channel", "time"))
    for results in (res, res.sel(channel=0)):
        points = results.plot_covariate("age", BAND).axes[0].collections[1].get_offsets()
        assert_allclose(points[:, 0], frame["age"].drop("s3"))


def test_bad_input_is_named(frame):
    res = fit(frame)
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        res.plot_covariate("agee", BAND)
    with pytest.raises(ValueError, match="outside the modelled range"):
        res.plot_covariate("age", (0, 9))


def test_without_a_band_the_fit_is_a_map_beside_its_change(frame):
    res = fit(frame, "series ~ np.log(age) + score")
    level, change = (ax.collections[0].get_array() for ax in res.plot_covariate("age").axes[:2])

    def at(ages):
        return res.predict({"age": ages, "score": frame["score"].mean()}, scale="log")["estimate"]

    expected = at(np.unique(frame["age"])).values
    assert_allclose(level, expected.T)
    assert_allclose(change, (expected - at(frame["age"]).values.mean(axis=0)).T, atol=1e-9)


def test_the_map_of_a_factor_has_a_row_per_level_in_each_channel(frame, rng):
    cells = [series + rng.normal(size=(2, len(series))) for series in frame["series"]]
    res = fit(frame.assign(series=cells), dims=("channel", "time"))
    effects = res.effects()["estimate"].sel(term="sex[T.M]")
    for ax, effect in zip(res.plot_covariate("sex").axes[:2], effects.values, strict=True):
        assert [text.get_text() for text in ax.get_yticklabels()] == ["F", "M"]
        assert_allclose(ax.collections[0].get_array(), [-effect / 2, effect / 2], atol=1e-9)
