"""Covariances of the coefficients, asked for by linear combination (``rows``) of their rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import special

from ..._parallel import cached_property
from ..._typing import Array
from ...basis.axes import Basis
from .group_variances import probed, relative_variances
from .least_squares import LeastSquares, members_by_size

# Arrays are worked on in blocks of 16 MB. This bounds memory, and changes no result.
BLOCK_ENTRIES = 2**21
# A typical critical value of a 95% band, between that of many subjects and that of a dozen.
# Chosen by judgement.
BAND_LEVEL = 4.0
# What such a band leaves in one tail at one point: 2.5%, shared among some 25 separate excursions.
# Chosen by judgement.
BAND_TAIL = 0.001
# An estimate must expect this share of the true variance. It is all or, with leverage 1, far less.
ESTIMABLE = 0.99


class Covariance(ABC):
    """The covariance of coefficients (Q, K); ``name`` is what the summary calls it."""

    name: str

    @abstractmethod
    def traces(self, rows: Array) -> Array:
        """Return the covariance (q, q) of ``rows @ coefs``, summed over the K coefficients."""

    @abstractmethod
    def df(self, rows: Array, band: bool = False) -> Array:
        """Return each row's degrees of freedom, or NaN if its variance cannot be estimated.

        A simultaneous ``band`` reaches further into the tail, where other ones may fit better.
        """

    @abstractmethod
    def roots(self, rows: Array) -> Array:
        """Return ``F`` (m, R, K) such that ``F'F`` is the covariance of each row by itself."""

    @abstractmethod
    def joint(self, rows: Array) -> Array:
        """Return the covariance (m K, m K) of ``rows @ coefs``, flattened row by row."""

    def band_df_by_part(self, row: Array) -> Array:
        """Return a band's degrees of freedom for a ``row`` (Q,): each part's, or one for all."""
        return self.df(row[None], True)


class Classical(Covariance):
    """Independent subjects with one residual covariance: ``Cov(B) = (X'X)^-1 (x) sigma``."""

    name = "nonrobust"

    def __init__(self, fit: LeastSquares) -> None:
        self.fit = fit

    def traces(self, rows: Array) -> Array:
        """Return the design's covariance times the trace of the residuals'."""
        factor = rows @ self.fit.root
        return factor @ factor.T * np.trace(self.fit.sigma)

    def roots(self, rows: Array) -> Array:
        """Scale a root of ``sigma`` by each row's ``sqrt(c' (X'X)^-1 c)``."""
        scales = np.linalg.norm(rows @ self.fit.root, axis=1)
        return scales[:, None, None] * self.fit.sigma_root

    def joint(self, rows: Array) -> Array:
        """Return the Kronecker product of the design's covariance and the residuals'."""
        factor = rows @ self.fit.root
        return np.kron(factor @ factor.T, self.fit.sigma)

    def df(self, rows: Array, band: bool = False) -> Array:
        """Return the residual degrees of freedom."""
        return np.full(len(rows), float(self.fit.df))


class Clustered(Covariance):
    """The CR2 sandwich with Satterthwaite degrees of freedom (Bell and McCaffrey 2002).

    A row c has the covariance ``sum_g u_g u_g'`` of the groups' scores
    ``u_g = E_g' (I - H_gg)^-1/2 X_g (X'X)^-1 c``, with residuals E and hat matrix H.
    Without groups every row is its own, which is HC2. Given the ``basis``, a band's degrees of
    freedom allow for unequal variances.
    """

    _power = 0.5

    def __init__(self, fit: LeastSquares, groups: Array | None, basis: Basis | None = None) -> None:
        self.name = "robust to unequal variances (HC2)" if groups is None else "cluster (CR2)"
        self._fit, self._groups, self._basis = fit, groups, basis
        self._members = members_by_size(np.arange(len(fit.q)) if groups is None else groups)
        self._weights = fit.unshrunk(fit.q, groups)

    @cached_property
    def _score_weights(self) -> Array:
        return self._fit.unshrunk(self._fit.q, self._groups, self._power)

    def _scores(self, directions: Array, values: Array) -> Iterator[Array]:
        """Yield the scores (groups, m, K) of directions (m, Q), some groups at a time."""
        for members in self._members:
            step = max(
                BLOCK_ENTRIES // (max(len(directions), members.shape[1]) * values.shape[1]), 1
            )
            for start in range(0, len(members), step):
                rows = members[start : start + step]
                weights = np.tensordot(self._score_weights[rows], directions, (2, 1))
                yield weights.swapaxes(1, 2) @ values[rows]

    @cached_property
    def _compressed(self) -> Array:
        """Q K matrices (Q, K) with the same sum of squares as the groups' scores."""
        shape = self._fit.coefs.shape
        parts = self._scores(np.eye(shape[0]), self._fit.resid)
        flat = (part.reshape(len(part), -1) for part in parts)
        return _root(sum(part.T @ part for part in flat)).reshape(-1, *shape)

    def traces(self, rows: Array) -> Array:
        """Return the sum of squares of the scores."""
        parts = self._scores(rows @ self._fit.root, self._fit.resid)
        return np.asarray(sum(np.tensordot(part, part, ((0, 2), (0, 2))) for part in parts))

    def roots(self, rows: Array) -> Array:
        """Return the scores, or fewer rows with their sum of squares."""
        directions, size = rows @ self._fit.root, self._fit.coefs.size
        count = sum(map(len, self._members))
        if len(rows) > rows.shape[1] and size < count and size**2 <= 4 * BLOCK_ENTRIES:
            # Many rows, as in a prediction, need not each pass over all the groups.
            scores = np.tensordot(directions, self._compressed, (1, 1))
            return _root(scores.swapaxes(1, 2) @ scores)
        parts = (part.swapaxes(0, 1) for part in self._scores(directions, self._fit.resid))
        if count <= self._fit.resid.shape[1]:
            return np.concatenate(list(parts), axis=1)
        return _root(sum(part.swapaxes(1, 2) @ part for part in parts))

    def joint(self, rows: Array) -> Array:
        """Return the sum of the scores' outer products."""
        parts = self._scores(rows @ self._fit.root, self._fit.resid)
        return np.asarray(sum(map(outer_sum, parts)))

    @cached_property
    def _variances(self) -> tuple[Array, Array]:
        """The working model of a band over all parts."""
        fit, variances = self._fit, np.ones(len(self._fit.q))
        if self._basis is not None:
            variances = relative_variances(fit, probed(fit.resid, self._basis), self._groups)
        return self._working_model(variances)

    @cached_property
    def _variances_by_part(self) -> tuple[Array, Array]:
        """The working models of each part's own band, stacked."""
        fit, basis = self._fit, self._basis
        assert basis is not None
        by_part = fit.resid.reshape(len(fit.q), basis.parts, -1).swapaxes(0, 1)
        curves = probed(by_part, basis.part)
        return self._working_model(relative_variances(fit, curves, self._groups))

    def _working_model(self, variances: Array) -> tuple[Array, Array]:
        """Return each group's variance (..., G) and ``Q' D Q``, for the diagonal (..., N) of D."""
        first_rows = np.concatenate([members[:, 0] for members in self._members])
        return variances[..., first_rows], (self._fit.q.T * variances[..., None, :]) @ self._fit.q

    def band_df_by_part(self, row: Array) -> Array:
        """Return the degrees of freedom (parts,) that each part's own variances give its band."""
        return self._satterthwaite(row[None], self._variances_by_part)

    def df(self, rows: Array, band: bool = False) -> Array:
        """Match two moments of the variance estimate under independent errors."""
        model = self._variances if band else None
        if len(rows) > rows.shape[1] and len(rows) * self._fit.q.size > 64 * BLOCK_ENTRIES:
            # Row by row, predicting a huge study would take quadratic time; this errs wide.
            return np.full(len(rows), self._satterthwaite(np.eye(rows.shape[1]), model).min())
        return self._satterthwaite(rows, model)

    def _satterthwaite(self, rows: Array, model: tuple[Array, Array] | None) -> Array:
        """Return the degrees of freedom (m,) of rows (m, Q); given a working ``model``, a band's.

        One row may instead have m stacked models.

        With a row's CR2 weights w_g, its variance estimate is a quadratic form in the errors. Its
        eigenvalues are those of ``A = diag(squares) - fitted @ fitted.T``, where ``squares`` (G,)
        is ``w_g' w_g`` and ``fitted`` (G, Q) is ``w_g' Q_g``, the part that the fit takes away.
        Then ``df = tr(A)^2 / tr(A^2)`` (Bell and McCaffrey 2002).
        """
        step = max(BLOCK_ENTRIES // self._fit.q.size, 1)
        blocks = []
        for start in range(0, len(rows), step):
            directions = rows[start : start + step] @ self._fit.root
            weights = directions @ self._weights.T
            squares = np.hstack([(weights[:, m] ** 2).sum(axis=2) for m in self._members])
            fitted = np.hstack(
                [np.einsum("rgi,giq->rgq", weights[:, m], self._fit.q[m]) for m in self._members]
            )
            fitted_squares = (fitted**2).sum(axis=2)
            trace = (squares - fitted_squares).sum(axis=1)
            # An effect that rests on a single group leaves no residual to measure its error by.
            estimable = trace >= ESTIMABLE * (directions**2).sum(axis=1)
            with np.errstate(all="ignore"):
                trace_of_square = (squares * (squares - 2 * fitted_squares)).sum(axis=1)
                trace_of_square += ((fitted.swapaxes(1, 2) @ fitted) ** 2).sum(axis=(1, 2))
                df = trace**2 / trace_of_square
                if model is not None:
                    in_tail = self._band_df(directions, squares, fitted, *model)
                    # A group that carries an effect absorbs its own slope, and looks quiet. The
                    # small groups then seem to guard against a tiny variance, and do not.
                    df = in_tail if self._groups is None else np.minimum(in_tail, df)
            blocks.append(np.where(estimable, df, np.nan))
        return np.maximum(np.concatenate(blocks), 1)

    def _band_df(
        self, directions: Array, squares: Array, fitted: Array, variances: Array, of_design: Array
    ) -> Array:
        """Return the tail's degrees of freedom (m,) where the groups' variances differ.

        ``directions`` is (m, Q); ``squares`` (m, G) and ``fitted`` (m, G, Q) are as in
        ``_satterthwaite``, and the others as in ``_working_model``. CR2 is unbiased for equal
        variances only, so the true variance is also compared with the one that CR2 expects.
        """
        fitted_squares = (fitted**2).sum(axis=2)
        true = ((directions[:, None] @ of_design)[:, 0] * directions).sum(axis=1)
        returned = ((fitted @ of_design) * fitted).sum(axis=(1, 2))
        expected = ((squares - 2 * fitted_squares) * variances).sum(axis=1) + returned
        trace = ((squares - fitted_squares) * variances).sum(axis=1)
        df = _tail_df(squares * variances, fitted * np.sqrt(variances)[..., None], trace)
        # The bias is put into the degrees of freedom, so that the errors themselves stay CR2's.
        level = special.stdtrit(df, 1 - BAND_TAIL) * np.sqrt(true / expected)
        return 1 / np.interp(level, *_band_levels())


@cache
def _band_levels() -> tuple[Array, Array]:
    """Tabulate t's quantile at ``BAND_TAIL`` against ``1 / df``, to be read backwards."""
    inverse_df = np.geomspace(1e-7, 1, 2000)
    return special.stdtrit(1 / inverse_df, 1 - BAND_TAIL), inverse_df


def _tail_df(squares: Array, fitted: Array, trace: Array) -> Array:
    """Return the df (m,) of the chi-square whose Laplace transform is the variance estimate's.

    Two moments overstate how often a variance dominated by a few groups comes out tiny. The chance
    that ``|t|`` exceeds a high level u follows ``E exp(-u^2 v / 2)`` for the scaled estimate v,
    which is ``det(I + u^2 A / tr A)^(-1/2)``. So this solves, at u = ``BAND_LEVEL``::

        df log(1 + u^2 / df) = log det(I + u^2 A / tr A),    A = diag(squares) - fitted @ fitted.T

    ``squares`` is (m, G), ``fitted`` (m, G, Q) and A's ``trace`` (m,).
    """
    weight = (BAND_LEVEL**2 / trace)[:, None]
    diagonal = 1 + weight * squares
    # By the matrix determinant lemma, the determinant needs only (Q, Q) matrices.
    low_rank = fitted.swapaxes(1, 2) @ (fitted * (weight / diagonal)[..., None])
    _, of_low_rank = np.linalg.slogdet(np.eye(fitted.shape[2]) - low_rank)
    log_det = np.log(diagonal).sum(axis=1) + of_low_rank
    inverse_df = np.geomspace(1, 1e-7, 2000)
    return 1 / np.interp(log_det, np.log1p(BAND_LEVEL**2 * inverse_df) / inverse_df, inverse_df)


class Heteroscedastic(Clustered):
    """HC3. Intervals use the residual degrees of freedom, as the inflated variance allows."""

    _power = 1.0

    def __init__(self, fit: LeastSquares, basis: Basis | None = None) -> None:
        super().__init__(fit, None, basis)
        self.name = "HC3"

    def df(self, rows: Array, band: bool = False) -> Array:
        """Return the residual degrees of freedom, or HC2's for the far tail that a band needs."""
        df = super().df(rows, band)
        return df if band else np.where(np.isnan(df), np.nan, self._fit.df)


def outer_sum(scores: Array) -> Array:
    """Return the sum (m K, m K) of the outer products of ``scores`` (any, m, K), each flattened."""
    flat = scores.reshape(len(scores), -1)
    return flat.T @ flat


def compact(roots: Array) -> Array:
    """Return roots (..., R, K) with the same ``F'F`` and at most K rows."""
    return np.asarray(np.linalg.qr(roots, mode="r")) if roots.shape[-2] > roots.shape[-1] else roots


def _root(squares: Array | int) -> Array:
    """Return F (..., K, K) with ``F'F = squares``, which may be singular."""
    # Taking out each column's scale keeps a loud part's rounding errors from a quiet one.
    sd = np.sqrt(np.diagonal(squares, axis1=-2, axis2=-1))[..., None, :]
    divisor = np.where(sd > 0, sd, 1)
    sizes, axes = np.linalg.eigh(squares / divisor / divisor.swapaxes(-1, -2))
    return (axes * np.sqrt(np.maximum(sizes, 0))[..., None, :]).swapaxes(-1, -2) * sd
