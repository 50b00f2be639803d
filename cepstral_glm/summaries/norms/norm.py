"""The mean and the spread of a cohort's curves, as functions of the covariates.

Curves are arrays (rows, parts, T, F), in which T is 1 unless they change over time.
"""

from dataclasses import dataclass

import numpy as np

from ..._kronecker import Kronecker
from ..._parallel import cached_property
from ..._typing import Array
from ...basis.axes import Basis
from ...inference.goodness import RANK_TOLERANCE

# The values below were chosen by judgement, for the reasons given.

# The spread may depend on the covariates differently in so many stretches of the axis. With fewer,
# a change that is confined to one peak is diluted; with more, each rests on less.
SPREAD_BANDS = 8
# The prior standard deviation of the change in log spread, per standard deviation of a covariate.
# A spread that doubles from the youngest to the oldest of a uniform sample has 0.2.
SPREAD_PRIOR = 0.3
# A recording that all but determines its own fit says nothing of the spread.
MOST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Grid:
    """The ``points`` of a ``basis``, by dimension, at which curves are compared."""

    basis: Basis
    points: dict[str, Array]

    def curves(self, coefs: Array) -> Array:
        """Map coefficients (rows, parts, C) to curves."""
        values = self._map(coefs.reshape(-1, coefs.shape[2]))
        return values.reshape(*coefs.shape[:2], -1, len(self.points[self.basis.main.dim]))

    @cached_property
    def _map(self) -> Kronecker:
        return self.basis.part.at(self.points)

    @cached_property
    def bands(self) -> Array:
        """Overlapping triangles (bands, F) along the axis, which add up to 1 at each point."""
        axis = self.basis.main
        centres = axis.grid(2 * min(SPREAD_BANDS, axis.size) + 1)[1::2]
        return np.array(
            [np.interp(self.points[axis.dim], centres, row) for row in np.eye(len(centres))]
        )


@dataclass(frozen=True)
class Cohort:
    """Recordings with the design ``x`` (N, Q), and the code of each one's ``person`` (N,).

    ``resid`` (N, parts, C) are their coefficients less those that a fit gives them, with NaN for a
    part that a recording lacks.
    """

    x: Array
    resid: Array
    person: Array

    def take(self, rows: Array) -> "Cohort":
        """Keep some recordings."""
        return Cohort(self.x[rows], self.resid[rows], self.person[rows])

    @cached_property
    def weights(self) -> Array:
        """Weights (N,) that add up to 1 within each person."""
        return person_weights(self.person)

    @cached_property
    def patterns(self) -> list["Pattern"]:
        """The sets of parts that the same recordings have."""
        kinds, kind_of = np.unique(~np.isnan(self.resid[..., 0]), axis=1, return_inverse=True)
        return [
            Pattern.of(self, np.flatnonzero(rows), np.flatnonzero(kind_of.ravel() == kind))
            for kind, rows in enumerate(kinds.T)
            if rows.any()
        ]

    @cached_property
    def least_squares(self) -> Array:
        """The regression (Q, parts, C) of the residuals on the design; zero after OLS."""
        coefs = np.zeros((self.x.shape[1], *self.resid.shape[1:]))
        for one in self.patterns:
            coefs[:, one.parts] = np.tensordot(one.solver, self.resid[one.rows][:, one.parts], 1)
        return coefs

    def leverage(self, x: Array) -> Array:
        """Return the variance (rows, parts) of the fit at rows ``x``, over that of one person.

        It is NaN where the cohort does not determine the fit.
        """
        leverage = np.full((len(x), self.resid.shape[1]), np.nan)
        for one in self.patterns:
            leverage[:, one.parts] = one.leverage(x)[:, None]
        return leverage


@dataclass(frozen=True)
class Pattern:
    """The ``rows`` of a cohort that have some ``parts``, and their least squares.

    The ``solver`` (Q, rows) maps values to coefficients, and ``by_person`` (Q, people) is its sum
    within each person. ``unseen`` (Q, any) spans the design rows that it cannot predict.
    """

    rows: Array
    parts: Array
    solver: Array
    by_person: Array
    unseen: Array

    @classmethod
    def of(cls, cohort: Cohort, rows: Array, parts: Array) -> "Pattern":
        """Solve the design of some rows."""
        norms = np.where(cohort.x.any(axis=0), np.abs(cohort.x).max(axis=0), 1)
        x = cohort.x[rows] / norms
        inverse = np.linalg.pinv(x, RANK_TOLERANCE)
        unseen = (np.eye(len(norms)) - inverse @ x) / norms[:, None]
        solver = inverse / norms[:, None]
        by_person = np.zeros((cohort.person.max() + 1, len(norms)))
        np.add.at(by_person, cohort.person[rows], solver.T)
        return cls(rows, parts, solver, by_person.T, unseen)

    def leverage(self, x: Array) -> Array:
        """Do as ``Cohort.leverage``, for these parts. A person's recordings count as copies."""
        leverage = np.einsum("nq,qp,np->n", x, self.by_person @ self.by_person.T, x)
        return np.where(np.abs(x @ self.unseen).max(axis=1) < RANK_TOLERANCE**0.5, leverage, np.nan)


@dataclass(frozen=True)
class Spread:
    """How the log of the spread changes with the design, in each part and band.

    It is ``(x - centre) @ slopes``, with ``slopes`` (Q, parts, bands), but stays between the
    ``lowest`` and the ``highest`` (parts, bands) that the cohort has.
    """

    centre: Array
    slopes: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, x: Array, sizes: Array, weights: Array) -> "Spread":
        """Regress the ``sizes`` (N, parts, bands) of residuals, which are near 1 or NaN.

        ``log(1 + size)`` is nearly as efficient as the square, and outliers cannot drive it. It
        rises with the log of the spread at the rate ``size / (1 + size)``.
        """
        shares = weights / weights.sum()
        centre = shares @ x
        known = ~np.isnan(sizes)
        sizes = np.nan_to_num(sizes)
        present = np.tensordot(shares, known, 1).clip(min=np.finfo(float).tiny)
        values = np.log1p(sizes)
        values = (values - np.tensordot(shares, values, 1) / present) * known
        values /= np.tensordot(shares, sizes / (1 + sizes), 1).clip(min=np.finfo(float).tiny)

        # Directions of the design that are uncorrelated, and have unit variance.
        norms = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), np.inf)
        roots = np.sqrt(shares)[:, None]
        left, singular, right = np.linalg.svd(roots * (x - centre) / norms, full_matrices=False)
        used = singular > RANK_TOLERANCE
        whitening = right[used].T / singular[used] / norms[:, None]
        slopes = _shrunk_slopes(left[:, used], roots * values.reshape(len(x), -1), weights.sum())
        slopes = (whitening @ slopes).reshape(x.shape[1], *sizes.shape[1:])
        fitted = np.tensordot(x - centre, slopes, 1)
        return cls(centre, slopes, fitted.min(axis=0), fitted.max(axis=0))

    def factors(self, x: Array, grid: Grid) -> Array:
        """Return the spread (rows, parts, 1, F) at design rows, relative to that at the centre."""
        logs = np.tensordot(x - self.centre, self.slopes, 1).clip(self.lowest, self.highest)
        return (np.exp(logs) @ grid.bands)[:, :, None]


def _shrunk_slopes(directions: Array, values: Array, people: float) -> Array:
    """Regress ``values`` (N, cells) on orthonormal ``directions`` (N, D), and shrink the slopes.

    What all cells share has the prior ``SPREAD_PRIOR``. What a cell adds is kept as far as such
    differences exceed their noise, as by the rule of James and Stein.
    """
    is_used = values.any(axis=0)
    if not is_used.any() or not directions.size:
        return np.zeros((directions.shape[1], values.shape[1]))
    shared = values[:, is_used].mean(axis=1, keepdims=True)
    own = (values - shared) * is_used
    freedom = max(people - 1 - directions.shape[1], 1)

    def regressed(part: Array) -> tuple[Array, float]:
        """Return the slopes, and the variance of their noise added up over the cells."""
        slopes = directions.T @ part
        return slopes, float(np.sum(part**2) - np.sum(slopes**2)) / freedom

    shared_slopes, noise = regressed(shared)
    shared_slopes *= SPREAD_PRIOR**2 / (SPREAD_PRIOR**2 + noise)
    own_slopes, noise = regressed(own)
    seen = np.sum(own_slopes**2) / len(own_slopes)
    return shared_slopes + own_slopes * (1 - noise / seen if seen > noise else 0)


@dataclass(frozen=True)
class Norm:
    """A ``cohort``'s ``spread``, and its mean: the fit's plus ``x @ shift`` (Q, parts, C)."""

    cohort: Cohort
    shift: Array
    spread: Spread

    @classmethod
    def of(cls, cohort: Cohort, shift: Array, grid: Grid) -> "Norm":
        """Find how the spread depends on the design, from the curves on a grid."""
        squares = _squared_residuals(cohort, shift, grid)
        known = ~np.isnan(squares)
        with np.errstate(all="ignore"):  # an odd function is zero at 0 Hz in everyone
            relative = np.nan_to_num(squares / _weighted_mean(squares, cohort.weights))
            sizes = np.sqrt(
                (relative @ grid.bands.T).sum(axis=2) / (known @ grid.bands.T).sum(axis=2)
            )
        return cls(cohort, shift, Spread.of(cohort.x, sizes, cohort.weights))

    def sd(self, x: Array, grid: Grid) -> Array:
        """Return the standard deviation of a new person's curve about the mean, at design rows."""
        cohort = self.cohort
        squares = _squared_residuals(cohort, self.shift, grid)
        at_centre = _weighted_mean(
            squares / self.spread.factors(cohort.x, grid) ** 2, cohort.weights
        )
        of_mean = cohort.leverage(x)[..., None, None] * _weighted_mean(squares, cohort.weights)
        sd = np.sqrt(at_centre * self.spread.factors(x, grid) ** 2 + of_mean)
        # An odd function is zero at 0 Hz in everyone, but for rounding.
        largest = np.fmax.reduce(sd, axis=(2, 3), keepdims=True)
        return np.where(sd <= RANK_TOLERANCE * largest, 0, sd)

    def z(self, x: Array, resid: Array, grid: Grid) -> Array:
        """Standardise new recordings, given their ``resid`` (rows, parts, C) from the fit."""
        return standardised(grid.curves(resid - np.tensordot(x, self.shift, 1)), self.sd(x, grid))


def person_weights(person: Array) -> Array:
    """Return weights (N,) for recordings that add up to 1 within each ``person`` (N,)."""
    return 1 / np.bincount(person)[person]


def standardised(distance: Array, sd: Array) -> Array:
    """Return ``distance / sd``, which is zero where nobody can differ."""
    return distance / np.where(sd == 0, np.inf, sd)


def _squared_residuals(cohort: Cohort, shift: Array, grid: Grid) -> Array:
    """Return the squares of a cohort's residual curves, raised by what the fit took of them."""
    leverage = cohort.leverage(cohort.x)
    kept = np.where(leverage < MOST_LEVERAGE, 1 - leverage, np.nan)
    resid = (cohort.resid - np.tensordot(cohort.x, shift, 1)) / np.sqrt(kept)[..., None]
    return np.square(grid.curves(resid))


def _weighted_mean(curves: Array, weights: Array) -> Array:
    """Average curves over their rows, without those that are NaN."""
    known = ~np.isnan(curves)
    total = np.tensordot(weights, known, 1)
    return np.tensordot(weights, np.where(known, curves, 0), 1) / np.where(total > 0, total, np.nan)
