"""Run an estimator on a design matrix: centre, estimate, and put the intercept back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._parallel import serial_blas
from .._typing import Array
from ..inputs.design.matrix import RandomPart
from .protocol import Estimate, Estimator, Problem, Tags, batch_shape, cosine_cells, one_by_one
from .solvers.incomplete import fill_absent_parts

BY_PART_NOTE = "Each channel, pair or level was fitted by itself, with choices of its own."
# The by-products that are kept for each part.
ARRAYS_KEPT_BY_PART = ("within", "between", "ratios", "cells")


@dataclass(frozen=True)
class Regression:
    """Stage 2's data: a design ``x`` (..., N, Q) and cepstra ``y`` (..., N, K).

    ``terms`` names each column's term, and ``intercept`` is the position of the column of ones.
    ``fine`` and ``to_cells`` are as for a :class:`Problem` of one part. The cepstra are those of so
    many ``parts``, such as channels, side by side, and are NaN for a part that a recording lacks.
    ``random`` says which effects vary between groups in a mixed model.
    """

    x: Array
    y: Array
    terms: tuple[str, ...]
    intercept: int | None
    groups: Array | None
    fine: bool = False
    parts: int = 1
    to_cells: Callable[[int], Array] = cosine_cells
    random: RandomPart | None = None

    @property
    def z(self) -> Array:
        """The design (..., N, q) of a mixed model's random effects; by default a column of ones."""
        random = self.random or RandomPart()
        ones = np.ones((*self.x.shape[:-1], int(random.intercept)))
        return np.concatenate([ones, self.x[..., list(random.columns)]], axis=-1)

    @property
    def present(self) -> Array:
        """Mask (..., N, parts) of the parts that each recording has."""
        part_size = self.y.shape[-1] // self.parts
        return ~np.isnan(self.y[..., ::part_size])

    @property
    def slopes(self) -> Array:
        """Positions of the columns other than the intercept."""
        return np.array([i for i in range(len(self.terms)) if i != self.intercept], int)

    def fit(self, estimator: Estimator) -> tuple[Array, Estimate]:
        """Return the coefficients (..., Q, K), and the estimator's own answer.

        The intercept is ``y_mean - x_mean slopes + offset``.
        """
        tags = Tags.of(estimator)
        if self.parts > 1 and tags.by_part:
            return self._fit_by_part(estimator)
        title, columns = tags.name, self.slopes
        y = fill_absent_parts(self.x, self.y, self.parts)
        if tags.needs_intercept:
            if self.intercept is None:
                raise ValueError(
                    f"{title} needs an intercept. Remove '- 1' or '0 +' from the formula, or add "
                    "a column of ones to exog."
                )
            if not len(columns):
                raise ValueError(f"{title} needs covariates; for a mean spectrum use fit('ols').")
        centred = self.intercept is not None
        x = self.x[..., columns]
        x_mean, y_mean = x.mean(axis=-2, keepdims=True), y.mean(axis=-2, keepdims=True)
        if not centred:
            x_mean, y_mean = np.zeros_like(x_mean), np.zeros_like(y_mean)
        terms = tuple(self.terms[i] for i in columns)
        z = self.z if self.random and self.random.columns else None
        # Parts side by side have many coefficients, even if each has few.
        fine = self.fine or self.parts > 1
        problem = Problem(
            x - x_mean, y - y_mean, terms, self.groups, centred, fine, self.to_cells, z
        )
        with serial_blas:
            if batch_shape(problem) and not tags.batched:
                estimate = one_by_one(partial(_checked_estimate, estimator), problem)
            else:
                estimate = _checked_estimate(estimator, problem)

        coefs = np.empty((*batch_shape(problem), len(self.terms), self.y.shape[-1]))
        coefs[..., columns, :] = estimate.slopes
        if self.intercept is not None:
            offset = 0 if estimate.offset is None else estimate.offset
            coefs[..., self.intercept, :] = (y_mean - x_mean @ estimate.slopes)[..., 0, :] + offset
        if not batch_shape(problem) and not np.isfinite(coefs).all():
            raise ValueError(f"{title} returned slopes that are not finite.")
        return coefs, estimate

    def _fit_by_part(self, estimator: Estimator) -> tuple[Array, Estimate]:
        """Fit each part to the recordings that have it, and stack the estimator's arrays."""
        if self.y.ndim > 2:
            return self._fit_batch_by_part(estimator)
        part_coefs, estimates = [], []
        for y, rows in zip(np.hsplit(self.y, self.parts), self.present.T, strict=True):
            groups = None if self.groups is None else self.groups[rows]
            part = replace(self, x=self.x[rows], y=y[rows], groups=groups, parts=1)
            coefs, estimate = part.fit(estimator)
            part_coefs.append(coefs)
            estimates.append(estimate)
        coefs = np.hstack(part_coefs)
        return coefs, _combined(coefs[self.slopes], estimates)

    def _fit_batch_by_part(self, estimator: Estimator) -> tuple[Array, Estimate]:
        """Fit a batch ``y`` (B, N, K) one problem at a time, as each may lack different parts."""
        designs = np.broadcast_to(self.x, (len(self.y), *self.x.shape[-2:]))
        batch_coefs, converged = [], []
        for x, y in zip(designs, self.y, strict=True):
            coefs, estimate = replace(self, x=x, y=y).fit(estimator)
            batch_coefs.append(coefs)
            converged.append(estimate.converged)
        coefs = np.array(batch_coefs)
        return coefs, Estimate(coefs[:, self.slopes], converged=np.array(converged))


def _combined(slopes: Array, parts: list[Estimate]) -> Estimate:
    """Merge the estimates of the parts, whose ``slopes`` (P, K) already stand side by side."""
    notes = [note for part in parts for note in part.notes]
    if parts[0].sizes:  # each part chose for itself, so no part's notes describe the whole
        notes = [BY_PART_NOTE]
    cautions = [caution for part in parts for caution in part.cautions]
    arrays = {}
    for name in parts[0].arrays:
        if name in ARRAYS_KEPT_BY_PART:
            arrays[name] = np.array([part.arrays[name] for part in parts])
    return Estimate(
        slopes,
        n_params=sum(np.nan if part.n_params is None else part.n_params for part in parts),
        notes=tuple(dict.fromkeys(notes)),
        cautions=tuple(dict.fromkeys(cautions)),
        converged=all(part.converged for part in parts),
        loglik=np.nan,
        arrays=arrays,
    )


def _checked_estimate(estimator: Estimator, problem: Problem) -> Estimate:
    """Run an estimator, which may be a user's, and check the type and shape of its answer."""
    # One design serves a whole batch, so an estimator must not write to it.
    problem.x.flags.writeable = False
    estimate = estimator.estimate(problem)
    if not isinstance(estimate, Estimate):
        raise TypeError(f"{Tags.of(estimator).name}.estimate must return an Estimate(slopes).")
    shape = (*batch_shape(problem), problem.x.shape[-1], problem.y.shape[-1])
    if np.shape(estimate.slopes) != shape:
        raise ValueError(
            f"{Tags.of(estimator).name} returned slopes of shape {np.shape(estimate.slopes)}; they "
            f"need a row per covariate column and a column per cepstral coefficient, {shape}."
        )
    return estimate
