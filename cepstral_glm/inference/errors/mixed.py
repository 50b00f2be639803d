"""The errors of a mixed model's coefficients: robust ones, and those that take it as true."""

from dataclasses import dataclass

import numpy as np

from ..._parallel import cached_property
from ..._typing import Array
from ...basis.axes import Basis
from ...estimators.solvers.random_effects.grouped import decorrelated, group_products
from ...estimators.solvers.random_effects.reml import Strata, canonical
from .covariance import Classical, Clustered, Covariance, compact, outer_sum
from .least_squares import LeastSquares, members_by_size

# Canonical responses whose ratios agree to so many decimals of their logarithm share one fit.
RATIO_DECIMALS = 6


@dataclass(frozen=True)
class Weighting:
    """How a mixed model weighted the rows of one part.

    ``rows`` (n,) are the recordings that have the part. A fit with slopes has the ``ratios``
    (q, q), and one with an intercept alone the covariances ``within`` and ``between`` (K, K).
    """

    rows: Array
    within: Array
    between: Array | None
    ratios: Array | None

    @property
    def pooled(self) -> Array:
        """The ratios (q, q) of the variances between and within groups, over all coefficients."""
        if self.ratios is not None:
            return self.ratios
        assert self.between is not None
        return np.atleast_2d(np.trace(self.between) / np.trace(self.within))

    def scores(self, x: Array, z: Array, y: Array, groups: Array) -> Array:
        """Return each group's CR2 contribution (G, Q, K) to the error of the coefficients.

        A random intercept weights each canonical response in its own way, so each has its own.
        """
        scores = np.zeros((groups.max() + 1, x.shape[1], y.shape[1]))
        present, codes = np.unique(groups[self.rows], return_inverse=True)
        x, z, y, codes = _condensed(x[self.rows], z[self.rows], y[self.rows], codes)
        if self.between is None:
            scores[present] = _gls_scores(x, z, y, codes, self.pooled)
            return scores
        ratios, basis = canonical(self.within, self.between)
        _, kinds = np.unique(np.log1p(ratios).round(RATIO_DECIMALS), return_inverse=True)
        curves = np.linalg.inv(basis)
        for kind in range(kinds.max() + 1):
            columns = kinds == kind
            ratio = np.atleast_2d(ratios[columns][0])
            scores[present] += (
                _gls_scores(x, z, y @ basis[:, columns], codes, ratio) @ curves[columns]
            )
        return scores


def decorrelated_fit(x: Array, z: Array, y: Array, groups: Array, ratios: Array) -> LeastSquares:
    """Fit by least squares the rows whose correlation within groups has been removed."""
    x, y = (decorrelated(rows, z, groups, ratios) for rows in (x, y))
    return LeastSquares(x, y, groups)


def _condensed(x: Array, z: Array, y: Array, groups: Array) -> tuple[Array, Array, Array, Array]:
    """Return ``x``, ``z``, ``y`` and ``groups`` in fewer rows, with the same GLS and CR2 scores.

    Both see a group's rows only through the span of its designs. So the rows are replaced by their
    coordinates in that span, which are no more than the designs have columns.
    """
    design = np.hstack([x, z])
    data, blocks, codes = np.hstack([design, y]), [], []
    for rows in members_by_size(groups):
        block = data[rows]
        if rows.shape[1] > design.shape[1]:
            block = np.linalg.qr(design[rows])[0].swapaxes(1, 2) @ block
        blocks.append(block.reshape(-1, data.shape[1]))
        codes.append(np.repeat(groups[rows[:, 0]], block.shape[1]))
    x, z, y = np.hsplit(np.vstack(blocks), [x.shape[1], design.shape[1]])
    return x, z, y, np.concatenate(codes)


def _gls_scores(x: Array, z: Array, y: Array, groups: Array, ratios: Array) -> Array:
    fit = decorrelated_fit(x, z, y, groups, ratios)
    return group_products(fit.unshrunk(fit.q, groups) @ fit.root.T, fit.resid, groups)


class ClusteredGLS(Clustered):
    """CR2 around generalised least squares, which holds whatever the random part misses.

    The groups' ``scores`` are (G, Q, K). The degrees of freedom are those of the ``fit`` to rows
    that were decorrelated alike in all coefficients.
    """

    def __init__(self, fit: LeastSquares, basis: Basis, scores: Array) -> None:
        super().__init__(fit, fit.groups, basis)
        self.name = "cluster (CR2), around the mixed model"
        self._group_scores = scores

    def traces(self, rows: Array) -> Array:
        """Return the sum of squares of the scores."""
        scores = rows @ self._group_scores
        return np.tensordot(scores, scores, ((0, 2), (0, 2)))

    def roots(self, rows: Array) -> Array:
        """Return the scores, or fewer rows with their sum of squares."""
        return compact((rows @ self._fewer_scores).swapaxes(0, 1))

    def joint(self, rows: Array) -> Array:
        """Return the sum of the scores' outer products."""
        return outer_sum(rows @ self._group_scores)

    @cached_property
    def _fewer_scores(self) -> Array:
        """At most Q K matrices (Q, K) with the same sum of squares as the groups' scores."""
        groups, *shape = self._group_scores.shape
        return compact(self._group_scores.reshape(groups, -1)).reshape(-1, *shape)


class RandomSlopes(Covariance):
    """The covariance that a model with random slopes implies, from its decorrelated ``fit``.

    It takes the variances between and within groups to have one ratio at all frequencies. The
    degrees of freedom are CR2's, which count groups and not recordings.
    """

    name = "mixed model"

    def __init__(self, fit: LeastSquares) -> None:
        self._classical, self._clustered = Classical(fit), Clustered(fit, fit.groups)

    def traces(self, rows: Array) -> Array:
        """Return those of least squares on the decorrelated rows."""
        return self._classical.traces(rows)

    def roots(self, rows: Array) -> Array:
        """Return those of least squares on the decorrelated rows."""
        return self._classical.roots(rows)

    def joint(self, rows: Array) -> Array:
        """Return that of least squares on the decorrelated rows."""
        return self._classical.joint(rows)

    def df(self, rows: Array, band: bool = False) -> Array:
        """Return CR2's degrees of freedom."""
        return self._clustered.df(rows)


class RandomCurves(Covariance):
    """The mixed model's covariance at the REML estimates, with Satterthwaite degrees of freedom.

    In the basis that makes ``within`` (K, K) the identity and ``between`` (K, K) diagonal, the K
    responses are independent models with a random intercept. Each has the covariance
    ``C = (X' V^-1 X)^-1``, and a row c has ``df = 2 (c'Cc)^2 / (g' I^-1 g)``, with the gradient g
    of ``c'Cc`` in the two variances and their REML information I (Giesbrecht and Burns 1985).
    """

    name = "mixed model"

    def __init__(self, fit: LeastSquares, groups: Array, within: Array, between: Array) -> None:
        ratios, basis = canonical(within, between)
        strata, p = Strata.of(fit.q, groups), fit.q.shape[1]
        weights = strata.weights(ratios)
        self._root, self._curves = fit.root, np.linalg.inv(basis)
        self._inverse = np.linalg.inv(strata.combined(weights, p))
        # Each stratum's variance is 1 * within + size * between.
        loads = np.array([np.ones(len(strata.sizes)), strata.sizes])
        changes = np.einsum("cs,ks,sab->kcab", loads, weights**2, strata.products)
        changes = self._inverse[:, None] @ changes
        self._gradients = changes @ self._inverse[:, None]
        leverage = np.einsum("kab,sab->ks", self._inverse, strata.products)
        counts = weights**2 * (strata.counts - 2 * weights * leverage)
        information = np.einsum("cs,ds,ks->kcd", loads, loads, counts)
        information += np.einsum("kcab,kdba->kcd", changes, changes)
        self._variance_covariance = np.linalg.inv(information / 2)

    def traces(self, rows: Array) -> Array:
        """Add up the K independent models of the canonical basis."""
        factor = rows @ self._root
        return factor @ np.tensordot((self._curves**2).sum(axis=1), self._inverse, 1) @ factor.T

    def roots(self, rows: Array) -> Array:
        """Scale each canonical curve by its own model's standard error."""
        factor = rows @ self._root
        variance = ((factor @ self._inverse) * factor).sum(axis=-1)
        return np.sqrt(variance.T)[..., None] * self._curves

    def joint(self, rows: Array) -> Array:
        """Add up the K independent models of the canonical basis."""
        factor, curves = rows @ self._root, self._curves
        by_model = factor @ self._inverse @ factor.T  # (K, m, m)
        blocks = (curves.T * np.moveaxis(by_model, 0, 2)[:, :, None]) @ curves  # (m, m, K, K)
        return blocks.swapaxes(1, 2).reshape(len(rows) * len(curves), -1)

    def df(self, rows: Array, band: bool = False) -> Array:
        """Average the K models' degrees of freedom harmonically, by their share of the variance."""
        factor = rows @ self._root
        variance = ((factor @ self._inverse) * factor).sum(axis=-1)
        gradient = ((factor @ self._gradients) * factor).sum(axis=-1)
        noise = np.einsum("kcm,kcd,kdm->km", gradient, self._variance_covariance, gradient)
        sizes = (self._curves**2).sum(axis=1)
        with np.errstate(invalid="ignore"):
            return np.maximum(2 * (sizes @ variance) / (sizes @ (noise / variance)), 1)
