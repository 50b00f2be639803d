"""Curves and band averages with their labels, units and scales."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import xarray as xr

from .._checks import check_between, check_choice, check_flag, listing, suggest
from .._typing import Array
from ..inference.fit import Fit
from ..inputs.study import Study
from ..spectral.basis import cosine_basis, mean_basis

VARIABLES = ("estimate", "se", "lower", "upper")
EFFECT_UNITS = {"log": "log power", "db": "dB", "ratio": "power ratio"}
GRID_POINTS = 257


@dataclass(frozen=True)
class Curves:
    """Evaluates a fit at frequencies in the units of the study."""

    study: Study
    fit: Fit

    @property
    def _width(self) -> int:
        """The fit's K, or more if its bootstrap replicates chose more."""
        return self.fit.uncertainty.coefs.shape[1]

    @property
    def _columns(self) -> pd.Index:
        return pd.Index(self.study.design.columns, object, name="term")

    def frequencies(self, freq: Any) -> Array:
        """Return checked frequencies, or the default grid."""
        low, high = self.study.freq_range
        if freq is None:
            return np.linspace(low, high, max(GRID_POINTS, 4 * self._width + 1))
        values = np.atleast_1d(np.array(freq, dtype=float))
        if values.ndim != 1 or not values.size:
            raise ValueError("freq must be a number or a list of numbers.")
        slack = 1e-9 * high
        outside = values[~((values >= low - slack) & (values <= high + slack))]
        if len(outside):
            raise ValueError(
                f"The frequency {listing(outside, 3)} is outside the modelled range, {low:g} to "
                f"{high:g} {self.study.freq_unit}."
            )
        return values

    def basis(self, freq: Array, k: int | None = None) -> Array:
        """Evaluate the cosines."""
        return cosine_basis(freq, k or self._width, self.study.freq_range)

    def freq_coordinate(self, freq: Array) -> tuple[str, Array, dict[str, str]]:
        """Label frequencies for xarray."""
        return "freq", freq, {"units": self.study.freq_unit, "long_name": "Frequency"}

    def coefficient_table(self, values: Array) -> pd.DataFrame:
        """Label an array shaped as the coefficients."""
        quefrency = pd.RangeIndex(values.shape[1], name="quefrency")
        return pd.DataFrame(values, self._columns, quefrency, copy=True)

    def _unit_vectors(self) -> tuple[Array, Array]:
        return np.eye(len(self.fit.coefs)), np.eye(self.fit.coefs.shape[1], self._width)

    def coefficient_intervals(self, alpha: float) -> Array:
        """Return ``VARIABLES`` for the coefficients."""
        return self._intervals(*self._unit_vectors(), alpha, False)

    def coefficient_pvalues(self) -> Array:
        """Test each coefficient."""
        return self.fit.pvalues(*self._unit_vectors())

    def _intervals(self, rows: Array, basis: Array, alpha: float, simultaneous: bool) -> Array:
        check_between("alpha", alpha, 0, 1)
        check_flag("simultaneous", simultaneous)
        return self.fit.uncertainty.intervals(rows, basis, alpha, simultaneous)

    def _dataset(
        self,
        rows: Array,
        labels: pd.Index,
        freq: Any,
        alpha: float,
        simultaneous: bool,
        scale: str,
        level: Array | float = 0.0,
    ) -> xr.Dataset:
        freq = self.frequencies(freq)
        values = self._intervals(rows, self.basis(freq), alpha, simultaneous)
        for i in (0, 2, 3):
            values[i] -= level
        rescale(values, scale, self.study.fs)
        units = {"units": EFFECT_UNITS.get(scale, f"power per {self.study.freq_unit}")}
        dims = (labels.name, "freq")
        return xr.Dataset(
            {name: (dims, part, units) for name, part in zip(VARIABLES, values, strict=True)},
            {labels.name: labels, "freq": self.freq_coordinate(freq)},
            {
                "alpha": alpha,
                "band": "simultaneous" if simultaneous else "pointwise",
                "scale": scale,
            },
        )

    def effects(
        self, freq: Any, alpha: float, simultaneous: bool, scale: str, columns: Any = slice(None)
    ) -> xr.Dataset:
        """Return the curves of some design columns."""
        check_choice("scale", scale, EFFECT_UNITS)
        rows = np.eye(len(self.fit.coefs))[columns]
        return self._dataset(rows, self._columns[columns], freq, alpha, simultaneous, scale)

    def predict(
        self, rows: Array, labels: pd.Index, freq: Any, alpha: float, simultaneous: bool, scale: str
    ) -> xr.Dataset:
        """Return the spectra of design rows."""
        check_choice("scale", scale, (*EFFECT_UNITS, "density"))
        return self._dataset(rows, labels.rename("subject"), freq, alpha, simultaneous, scale)

    def contrast(
        self, constraint: Any, freq: Any, alpha: float, simultaneous: bool, scale: str
    ) -> xr.Dataset:
        """Return the curves of linear combinations, each with a test."""
        check_choice("scale", scale, EFFECT_UNITS)
        rows, levels = self._parse_constraint(constraint)
        names = [self._describe(row, level) for row, level in zip(rows, levels[:, 0], strict=True)]
        labels = pd.Index(names, object, name="term")
        curves = self._dataset(rows, labels, freq, alpha, simultaneous, scale, levels)
        tests = [self.fit.curve_test(rows[[i]], levels[i]) for i in range(len(rows))]
        return curves.assign(pvalue=("term", [test.pvalue for test in tests]))

    def _parse_constraint(self, constraint: Any) -> tuple[Array, Array]:
        names = list(self._columns)
        if isinstance(constraint, Mapping | pd.Series):
            # patsy would read a dict as "column = value"; weights are what a contrast has.
            weights = dict(constraint)
            for name in weights:
                if name not in names:
                    raise ValueError(f"{name!r} is not a design column. {suggest(name, names)}")
            constraint = [weights.get(name, 0) for name in names]
        try:
            parsed = patsy.DesignInfo(names).linear_constraint(constraint)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"Cannot read the contrast: {error}\nThe design columns are {listing(names, 30)}."
            ) from None
        if not parsed.coefs.any(axis=1).all() or not np.isfinite(parsed.coefs).all():
            raise ValueError("A contrast needs finite weights, not all of them zero.")
        return parsed.coefs, parsed.constants

    def _describe(self, row: Array, level: float) -> str:
        parts = [
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} * ' * (abs(weight) != 1)}{name}"
            for name, weight in zip(self._columns, row.tolist(), strict=True)
            if weight
        ]
        return " ".join([*parts, f"= {level:g}"] if level else parts).removeprefix("+ ")

    def bands(self, bands: Any, contrasts: Any, alpha: float, scale: str) -> pd.DataFrame:
        """Return effects on band means and on their differences."""
        check_choice("scale", scale, EFFECT_UNITS)
        if not isinstance(bands, Mapping) or not bands:
            raise TypeError("bands must be a dict such as {'low': (0, 2), 'high': (4, 10)}.")
        means = {name: self._band_mean(name, edges) for name, edges in bands.items()}
        for name, (first, second) in _band_pairs(contrasts, list(bands)).items():
            if name in means:
                raise ValueError(f"The contrast {name!r} has the name of a band; rename it.")
            means[name] = means[first] - means[second]
        rows, basis = np.eye(len(self.fit.coefs)), np.array(list(means.values()))
        values = self._intervals(rows, basis, alpha, False)
        rescale(values, scale, self.study.fs)
        index = pd.MultiIndex.from_product([self._columns, list(means)], names=["term", "band"])
        table = pd.DataFrame(values.reshape(4, -1).T, index, list(VARIABLES))
        return table.assign(pvalue=self.fit.pvalues(rows, basis).ravel())

    def _band_mean(self, name: str, edges: Any) -> Array:
        if np.shape(edges) != (2,) or not edges[0] < edges[1]:
            raise ValueError(
                f"The band {name!r} must be (low, high) with low < high; got {edges!r}."
            )
        try:
            low, high = self.frequencies(edges)
        except ValueError as error:
            raise ValueError(f"Band {name!r}: {error}") from None
        return mean_basis(low, high, self._width, self.study.freq_range)


def rescale(values: Array, scale: str, fs: float) -> None:
    """Turn log power into another scale, in place. Any ``values[1]`` are standard errors."""
    if scale == "db":
        values *= 10 / np.log(10)
    elif scale != "log":
        with np.errstate(over="ignore"):  # an unbounded band stays unbounded
            for i in {0, *range(2, len(values))}:
                np.exp(values[i], out=values[i])
                values[i] *= 2 / fs if scale == "density" else 1
        values[1:2] *= values[0]  # the delta method


def _band_pairs(contrasts: Any, bands: list[str]) -> dict[str, tuple[str, str]]:
    def is_pair(item: Any) -> bool:
        return isinstance(item, tuple | list) and len(item) == 2 and all(n in bands for n in item)

    def pair(item: Any) -> tuple[str, str]:
        if is_pair(item):
            return item[0], item[1]
        for first in bands:
            for second in bands:
                spellings = [f"{first}{sign}{second}".replace(" ", "") for sign in "/-"]
                if isinstance(item, str) and item.replace(" ", "") in spellings:
                    return first, second
        raise ValueError(f"The contrast {item!r} must be a pair of the bands {listing(bands)}.")

    if isinstance(contrasts, Mapping):
        return {name: pair(item) for name, item in contrasts.items()}
    items = [contrasts] if isinstance(contrasts, str) or is_pair(contrasts) else contrasts or []
    return {i if isinstance(i, str) else "{}/{}".format(*pair(i)): pair(i) for i in items}
