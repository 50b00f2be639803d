"""The default test that some curves are zero: their largest robust F at several scales.

If the null hypothesis holds, each group's residuals under it are as likely to have either sign.
Flipping those signs puts the scales on one footing, and gives the p-value of their combination.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import special

from ..._kronecker import Kronecker
from ..._typing import Array
from ...basis.axes import Basis
from ..errors.covariance import ESTIMABLE
from ..errors.group_variances import probed, relative_variances, residual_sizes, variances_along
from ..errors.least_squares import LeastSquares
from ..errors.scores import Scores, Spread
from ..flips.signs import FIRST_FLIPS, Flips
from ..flips.wild import WildBootstrap
from .evidence import Evidence
from .scales import View, views_of

# With few subjects the largest F is mostly where the variance came out small by chance. So a
# shape's variance is the mean of its own and that of 12 bumps around it, a pseudo-t (Nichols and
# Holmes 2002). The number was chosen by judgement, like the weights in scales.py.
NEIGHBOURS = 37
# The mean of a variance and a far more precise one has 2 to 4 times its degrees of freedom.
# Chosen by judgement.
SHAPE_DF_FACTOR = 3
# Variances are averaged for so many points at a time, so that the cost grows as the points do.
POINTS_AT_ONCE = 48
# Views are put on one scale at the value that a tenth of their first draws exceed.
# Chosen by judgement.
ANCHOR = 0.9
# A sum of squares under this share of the terms that cancelled in it is zero.
ROUNDING = 1e-12
# Sums of such values still fit into a double, which overflows above exp(709).
LARGEST_LOG = 600


@dataclass(frozen=True)
class Contrasts:
    """The ``effect`` (P, q, K) of q orthonormal contrasts, and its ``wild`` draws under the null.

    ``parts`` (P,) are those that can be tested, and ``spread`` is their summed
    CR2 covariance. Their F has ``df_num`` and ``df_den`` (P,) degrees of freedom, or ``df_wild``
    in the draws. Both allow for unequal variances; ``df_pointwise`` is that of a pointwise
    interval, which follows from the design alone.
    """

    parts: Array
    effect: Array
    spread: Spread
    wild: WildBootstrap
    df_num: Array
    df_den: Array
    df_wild: Array
    df_pointwise: float

    def observed(self, columns: slice, at: Kronecker) -> tuple[Array, Array]:
        """Return the effect (P, q, F, 1) and its variance (P, F, 1), shaped as one of the draws."""
        return _observed(self.effect, self.spread, columns, at)


class SignFlipTest:
    """Tests in a ``fit`` whose columns are curves in ``shown`` and any ``finer``, then lines.

    The fit is that of one part, or of a stack of parts. Each is tested by itself.
    """

    def __init__(self, fit: LeastSquares, shown: Basis, finer: Basis | None) -> None:
        self._fit, self._weights = fit, fit.unshrunk(fit.q, fit.groups)
        self._resid = fit.resid.reshape(-1, *fit.resid.shape[-2:])
        constants = [basis.constant for basis in (shown, finer) if basis is not None]
        curves, finest = sum(map(len, constants)), finer or shown
        self._probed = probed(self._resid[..., curves - finest.size : curves], finest)
        self._variances = relative_variances(fit, self._probed, fit.groups)
        self._sums_of_squares = np.einsum("pnk,pnk->p", self._resid, self._resid)
        self._sizes = residual_sizes(fit, self._probed)
        # A line has a value for each coefficient of the other axes.
        of_others = shown.constant.reshape(-1, shown.main.size) @ shown.main.constant
        lines = (fit.resid.shape[-1] - curves) // len(of_others)
        self._views = views_of(shown, finer, lines)
        self._constant = np.concatenate([*constants, np.repeat(of_others, lines)])

    def contrasts(self, rows: Array, level: float, flips: Flips) -> Contrasts | None:
        """Estimate by how much the curves of ``rows`` (q, Q) differ from a constant ``level``.

        There is no result if the hypothesis rests on one group, or no part's residuals can vary.
        """
        fit = self._fit
        coordinates, effect, scores, spread, parts = self._estimate(rows, level)
        if not len(parts):
            return None
        # A slice copies nothing, in the usual case that all parts can be tested.
        kept = slice(None) if len(parts) == len(effect) else parts
        null_resid = self._null_resid(coordinates, effect)[kept]
        wild = WildBootstrap(fit, fit.q @ coordinates, null_resid, flips)
        # Making the rows orthonormal may have turned some round.
        orientation = np.sign(np.diag(rows @ fit.root @ coordinates))
        return Contrasts(
            parts=parts,
            effect=orientation[:, None] * effect[kept],
            spread=spread.take(kept),
            wild=wild,
            df_num=scores.df_num(self._probed[kept]),
            df_den=scores.df(self._variances[kept]),
            df_wild=wild.scores.df(self._variances[kept]),
            df_pointwise=float(scores.df(np.ones(len(fit.q)))),
        )

    def _estimate(self, rows: Array, level: float) -> tuple[Array, Array, Scores, Spread, Array]:
        """Return the contrasts' coordinates (Q, q), effect, scores, spread and testable parts."""
        fit, resid = self._fit, self._resid
        departure = (rows @ fit.coefs - level * self._constant).reshape(len(resid), len(rows), -1)
        coordinates, effect = fit.contrasts(rows, departure)
        scores = Scores(fit, self._weights @ coordinates)
        spread = scores.spread(resid)
        is_estimable = len(rows) - scores.expected.sum() <= 1 - ESTIMABLE
        # Exact copies that are paired have residuals, but no scores.
        has_scores = spread.traces >= ROUNDING * self._sums_of_squares
        parts = np.flatnonzero(is_estimable & has_scores & self._probed.any(axis=(1, 2)))
        return coordinates, effect, scores, spread, parts

    def closed_forms(self, rows: Array, level: float) -> Array:
        """Return the ``closed_form`` of each part that has ``evidence``, which needs no draws."""
        _, effect, scores, spread, parts = self._estimate(rows, level)
        if not len(parts):
            return np.empty(0)
        plain, _ = self._largest_observed(effect[parts], spread.take(parts))
        df_num, df_den = scores.df_num(self._probed[parts]), scores.df(self._variances[parts])
        return self._closed_forms(plain, df_num[:, None, None], df_den[:, None, None])

    def _closed_forms(self, plain: Array, df_num: Array, df_den: Array) -> Array:
        """Combine the views' largest ``plain`` F (P, views, 1) into one over a bound on p (P,)."""
        # Bonferroni's bound for the plain F holds however small p is.
        points = np.array([[len(view.at)] for view in self._views])
        bounds = np.maximum(points * special.fdtrc(df_num, df_den, plain), np.exp(-LARGEST_LOG))
        return self._mean_of_views(1 / bounds)[:, 0]

    def _mean_of_views(self, rarities: Array) -> Array:
        """Average ``rarities`` (P, views, any): one over a harmonic mean of p (Wilson 2019)."""
        weights = np.array([view.weight for view in self._views])
        return weights @ rarities / weights.sum()

    def evidence(self, rows: Array, level: float, flips: Flips) -> list[Evidence | None]:
        """Weigh each part's evidence against the hypothesis of ``contrasts``, if it has a test."""
        by_part: list[Evidence | None] = [None] * len(self._resid)
        contrasts = self.contrasts(rows, level, flips)
        if contrasts is None:
            return by_part
        plain, observed = self._largest_observed(contrasts.effect, contrasts.spread)
        drawn = self._largest_drawn(contrasts.wild)
        df_num, df_den = contrasts.df_num[:, None, None], contrasts.df_den[:, None, None]

        # The draws leave out the other covariates, and so have more degrees of freedom.
        factors = np.array([[SHAPE_DF_FACTOR if view.shape else 1] for view in self._views])
        df_wild = factors * contrasts.df_wild[:, None, None]
        observed = equally_rare(observed, df_num, factors * df_den, df_wild)
        rarities = _rarity(np.concatenate([observed, drawn], axis=2), df_num, df_wild)
        combined = self._mean_of_views(rarities)
        closed_forms = self._closed_forms(plain, df_num, df_den)

        groups = len(np.unique(flips.owners))
        for i, part in enumerate(contrasts.parts):
            by_part[part] = Evidence(
                observed=float(combined[i, 0]),
                drawn=combined[i, 1:],
                closed_form=float(closed_forms[i]),
                df_num=float(contrasts.df_num[i]),
                df_den=float(contrasts.df_den[i]),
                groups=groups,
            )
        return by_part

    def _largest_observed(self, effect: Array, spread: Spread) -> tuple[Array, Array]:
        """Return each view's largest plain F and its largest statistic, each (P, views, 1)."""
        plain, observed = [], []
        for i, view in enumerate(self._views):
            values, variance = _observed(effect, spread, view.columns, view.at)
            squares = (values**2).sum(axis=1)
            plain.append((squares / variance).max(axis=1))
            observed.append((squares / _smoothed(self._views, i, variance)).max(axis=1))
        return np.stack(plain, axis=1), np.stack(observed, axis=1)

    def _largest_drawn(self, wild: WildBootstrap) -> Array:
        """Return each view's largest statistic (P, views, B). Views of one basis share draws."""
        drawn = []
        for columns, alike in itertools.groupby(self._views, lambda view: view.columns):
            views = list(alike)
            maps = [view.at for view in views]
            drawn.append(wild.largest(columns, maps, partial(_smoothed, views)))
        return np.concatenate(drawn, axis=1)

    def _null_resid(self, coordinates: Array, effect: Array) -> Array:
        """Refit without the contrasts that have ``coordinates`` (Q, q) and ``effect`` (P, q, K).

        The fit is weighted by the rows' variances. Otherwise a few noisy subjects would pull it
        away from all the quiet ones, whose residuals would then share a sign, and look like far
        more evidence than there is.
        """
        fit, directions = self._fit, self._fit.q @ coordinates
        sd = np.sqrt(variances_along(directions, self._sizes))[..., None]
        others = np.linalg.qr(coordinates, mode="complete")[0][:, effect.shape[1] :]
        nuisance = np.linalg.qr(fit.q @ others / sd)[0]
        resid = self._resid + directions @ effect
        resid -= (nuisance * sd) @ ((nuisance / sd).swapaxes(1, 2) @ resid)
        return resid


def _observed(effect: Array, spread: Spread, columns: slice, at: Kronecker) -> tuple[Array, Array]:
    """Map an ``effect`` (P, q, K) to values (P, q, F, 1), and return their variance (P, F, 1)."""
    variance = spread.variances(columns, at)
    variance += ROUNDING * variance.max(axis=1, keepdims=True) + np.finfo(float).tiny
    return at(effect[..., columns])[..., None], variance[..., None]


def _smoothed(views: Sequence[View], i: int, variance: Array) -> Array:
    """Return the variance (P, F, draws) that view i divides by."""
    return _with_neighbours(views[i].at.shape[-1], variance) if views[i].shape else variance


def _with_neighbours(points: int, variance: Array) -> Array:
    """Average ``variance`` (P, F, draws) with its neighbourhood's, along runs of so many points."""
    along = variance.reshape(-1, points, variance.shape[2])
    result = np.empty_like(along)
    for rows, columns, weights in _neighbour_weights(points, variance.dtype):
        np.matmul(weights, along[:, columns], out=result[:, rows])
    return result.reshape(variance.shape)


@lru_cache(32)
def _neighbour_weights(points: int, dtype: np.dtype) -> list[tuple[slice, slice, Array]]:
    """Return the blocks of that average's banded matrix, each after its rows and columns."""
    from scipy.ndimage import uniform_filter1d

    identity, reach = np.eye(points), NEIGHBOURS // 2
    # A running sum can round to just below zero.
    matrix = (identity + np.abs(uniform_filter1d(identity, NEIGHBOURS, axis=0))) / 2
    blocks = []
    for start in range(0, points, POINTS_AT_ONCE):
        rows = slice(start, start + POINTS_AT_ONCE)
        columns = slice(max(start - reach, 0), rows.stop + reach)
        blocks.append((rows, columns, matrix[rows, columns].astype(dtype)))
    return blocks


def equally_rare(fvalue: Array, df_num: Array, df_den: Array, other_df_den: Array) -> Array:
    """Return the F with ``other_df_den`` degrees of freedom that has the same tail."""
    tail = np.maximum(special.fdtrc(df_num, df_den, fvalue), np.exp(-LARGEST_LOG))
    share = special.betaincinv(other_df_den / 2, df_num / 2, tail)
    return other_df_den / df_num * (1 / np.maximum(share, np.exp(-LARGEST_LOG)) - 1)


def _rarity(fvalues: Array, df_num: Array, df_den: Array) -> Array:
    """Return how much rarer each of the largest F values (..., 1 + B) is than the draws' anchor.

    A smooth F curve exceeds a level u at a rate in proportion to ``x^((k - 1) / 2)`` times
    ``(1 + x)^(-(nu + k - 2) / 2)``, with ``x = k u / nu`` (Worsley 1994). Only the ranks of the
    result are taken as exact.
    """
    power = np.maximum(df_den + df_num - 2, df_num) / 2
    logs = power * np.log1p(df_num / df_den * fvalues)
    if (df_num != 1).any():
        logs -= (df_num - 1) / 2 * np.log(np.maximum(fvalues, 1))
    first = np.sort(logs[..., 1 : FIRST_FLIPS + 1])
    logs -= first[..., [int(ANCHOR * first.shape[-1])]]
    return np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))
