"""A family that shares nothing with Power goes through stage 2 and the report unchanged."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.polynomial import legendre
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.basis.axes import Basis, Interval
from cepstral_glm.basis.quantity import Quantity, Scale
from cepstral_glm.cepstra.value import Cepstra
from cepstral_glm.families.base import Family
from cepstral_glm.inputs.recordings.blocks import in_order


@dataclass(frozen=True, kw_only=True)
class Polynomials(Interval):
    """Orthonormal Legendre polynomials, with the first two swapped: the level is not number 0."""

    def values(self, points):
        x = np.interp(points, self.limits, (-1, 1))
        values = legendre.legvander(x, self.size - 1) * np.sqrt(2 * np.arange(self.size) + 1)
        return values[:, [1, 0, *range(2, self.size)]]

    def mean(self, span=None):
        nodes, weights = legendre.leggauss(self.size)
        return weights / 2 @ self.values(np.interp(nodes, (-1, 1), span or self.limits))

    @property
    def constant(self):
        return np.eye(self.size)[1]


DEPTH = Polynomials(
    size=3, limits=(0, 10), unit="m", dim="depth", coefficient_dim="mode", title="Depth"
)
FREQ = Polynomials(size=4, limits=(1, 3), unit="Hz", coefficient_dim="degree")


class Toy(Family):
    """Each series is a 5 x 6 table of temperatures, to which a surface is fitted."""

    depth, freq = np.linspace(0, 10, 5), np.linspace(1, 3, 6)

    def measure(self, study, settings, runner):
        fitting = np.linalg.pinv(np.kron(DEPTH.values(self.depth), FREQ.values(self.freq)))
        blocks = study.source.map(lambda block: block.values[:, 0] @ fitting.T, runner, "")
        return in_order(*zip(*blocks, strict=True))

    def reduce(self, values, study, settings):
        warmth = Quantity("temperature", "warmth", {"log": Scale("K", "Temperature", "Warming")})
        return Cepstra.of(values, Basis(FREQ, warmth, (DEPTH,)))


def truth(depth, freq):
    return 1 + 0.2 * np.outer(depth, np.subtract(freq, 2))


def study(rng, n=30):
    data = pd.DataFrame({"x": rng.normal(size=n), "null": rng.normal(size=n)})
    tables = data["x"].to_numpy()[:, None, None] * truth(Toy.depth, Toy.freq)
    series = (tables + rng.normal(0, 0.3, tables.shape)).reshape(n, -1)
    return CepstralModel.from_formula("~ x + null", data, series=series, family=Toy()), series


def test_effects_and_bands_are_regressions_of_the_surface(rng):
    model, series = study(rng)
    res = model.fit(cov_type="nonrobust")
    assert res.params.index.names == ["term", "mode"]
    assert res.params.columns.name == "degree"
    effects = res.effects([1.5, 3])
    assert effects["estimate"].dims == ("term", "depth", "freq")
    assert effects["estimate"].attrs["units"] == "K"
    assert_allclose(effects["estimate"].sel(term="x"), truth(effects["depth"], [1.5, 3]), atol=0.2)

    # Plain monomials span the same surfaces.
    powers = np.kron(np.vander(Toy.depth, 3, True), np.vander(Toy.freq, 4, True))
    monomials = np.linalg.lstsq(powers, series.T, rcond=None)[0].T
    corner = sm.OLS(monomials @ np.kron(10.0 ** np.arange(3), 3.0 ** np.arange(4)), model.exog)
    ours = effects.sel(depth=10, freq=3)
    assert_allclose(np.c_[ours["lower"], ours["upper"]], corner.fit().conf_int())
    means = np.kron(10.0 ** np.arange(3) / [1, 2, 3], (2.0 ** np.arange(1, 5) - 1) / [1, 2, 3, 4])
    theirs = sm.OLS(monomials @ means, model.exog).fit()
    ours = res.band_effects({"low": (1, 2)})
    assert_allclose(
        ours[["estimate", "se", "pvalue"]].T, [theirs.params, theirs.bse, theirs.pvalues]
    )


@pytest.mark.parametrize("method", ["ols", "rrr", "envelope", "sparse"])
def test_tests_bootstrap_and_summary(rng, method):
    res = study(rng, 60)[0].fit(method).bootstrap(100, seed=0)
    assert res.draws.dims == ("draw", "term", "mode", "degree")
    assert res.anova().loc["x", "pvalue"] <= 0.01 < res.anova().loc["null", "pvalue"]
    summary = res.summary(coefficients=True)
    terms = summary.tables[1]
    assert float(terms.loc["x", "Mean effect"]) == pytest.approx(1, abs=0.05)
    assert terms.loc["x", "Raises warmth"] == "part of 1-3 at 0-10 m"
    assert terms.loc["x", "Lowers warmth"].startswith("part of 1-1.")
    assert "power" not in summary.as_text()


def test_a_level_is_subtracted_through_the_basis(rng):
    x = rng.normal(size=40)
    series = 2 * x[:, None] + rng.normal(0, 0.3, (40, 30))
    res = CepstralModel(series, np.c_[np.ones(40), x], family=Toy()).fit()
    for one in (res, res.bootstrap(200, seed=0)):
        assert one.contrast("x1 = 2")["pvalue"] > 0.01 > one.contrast("x1 = 1.8")["pvalue"]


def test_the_band_holds_over_both_dimensions(rng):
    """The bounds are three standard errors from 95%."""
    covered = []
    for _ in range(150):
        band = study(rng)[0].fit().effects(Toy.freq, simultaneous=True).sel(term="x")
        surface = truth(DEPTH.points(), Toy.freq)
        covered.append(bool(((band["lower"] < surface) & (surface < band["upper"])).all()))
    assert 0.89 < np.mean(covered) < 0.995


def test_what_a_family_cannot_do_is_refused(rng, tmp_path):
    res = study(rng)[0].fit()
    with pytest.raises(ValueError, match="which temperature does not determine"):
        res.bootstrap(10, "spectral")
    with pytest.raises(ValueError, match="scale must be one of 'log'"):
        res.effects(scale="db")
    with pytest.raises(TypeError, match="Only built-in families"):
        res.save(tmp_path / "toy.nc")


def test_the_manuals_family_runs_and_finds_what_the_default_finds():
    manual = (Path(__file__).resolve().parents[1] / "docs" / "architecture.md").read_text()
    example = {}
    exec(manual.split("```python\n")[1].split("```")[0], example)
    default = CepstralModel.from_formula("series ~ age", example["data"], fs=25).fit()
    ours, theirs = (res.params.loc["age"].iloc[0] for res in (example["res"], default))
    assert ours == pytest.approx(theirs, rel=0.1)
    assert "age" in example["res"].summary().as_text()

    # Padding must not pass for an effect of length.
    long = np.arange(40) % 2
    series = [np.random.default_rng(i).normal(size=451 + 349 * x) for i, x in enumerate(long)]
    res = CepstralModel(series, sm.add_constant(long), family=example["Welch"]()).fit()
    assert abs(res.params.iloc[1, 0]) < 0.15
