"""The response envelope of the frequencies that the covariates affect."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_penalty
from .._typing import Array
from .protocol import Estimate, Problem, Selection, require_subjects
from .solvers.criteria import first_minimum, search_cost
from .solvers.envelopes.dimension import LRT_LEVEL
from .solvers.envelopes.response_space import ResponseReduction
from .solvers.lassos.response_selection import CellLasso
from .solvers.moments import Moments

# Shares of the largest penalty: thirty, each 18% below the one before, and then none. More would
# tell apart cells that enter close together, and take longer. Chosen by judgement.
PENALTY_SHARES = np.r_[np.geomspace(1, 0.003, 30), 0]


@dataclass(frozen=True)
class SparseEnvelope(ResponseReduction):
    r"""Find the frequencies that no covariate affects: the method ``"sparse_envelope"``.

    The range of frequencies is cut into K narrow cells, and only those that the covariates affect
    are kept. Their effects are reduced as by :class:`ResponseEnvelope`. Elsewhere a curve is zero
    at each cell's centre, and near zero between. Each channel or pair is fitted by itself.

    Parameters
    ----------
    dim, max_dim
        As for :class:`ResponseEnvelope`. At least ``dim`` cells are chosen.
    penalty : float or {"bic", "cv"}
        The penalty on a cell's effects, or how to choose it. The BIC is the extended one. Cells
        are left out only if a test at the 1% level finds no effect in them together.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    Notes
    -----
    With orthonormal covariates and the errors' inverse covariance :math:`\Omega`, the cells
    :math:`c` with :math:`B_c \ne 0` are selected by minimising

    .. math::

        \tfrac12 \operatorname{tr} (B - B_\text{OLS}) \Omega (B - B_\text{OLS})^\top
        + \lambda \sum_c \|B_c\|.

    Their envelope is then fitted given the other cells. Su et al. (2016) take the other cells as
    independent of the envelope. People who differ in overall level break that: the level links
    all frequencies, so none could be left out.

    References
    ----------
    Su, Zhu, Chen and Yang (2016), Sparse envelope model: efficient estimation and response
    variable selection in multivariate linear regression.
    """

    penalty: float | Literal["bic", "cv"] = "bic"
    name = "Sparse envelope"
    batched = False
    by_part = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_penalty(self.penalty, ("bic", "cv"))

    def hold(self, estimate: Estimate) -> "SparseEnvelope":
        """Fix the penalty. The cells, and so their envelope, are found anew."""
        return replace(self, penalty=estimate.sizes.get("penalty", self.penalty))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        require_subjects(problem)
        p, k = problem.x.shape[1], problem.y.shape[1]
        rotation = problem.to_cells(k)
        n_cells = len(rotation)
        cell_of = np.arange(k) % n_cells  # a surface has several responses in each cell
        in_cells = replace(problem, y=_rotated(problem.y, rotation))
        lasso = CellLasso(Moments.of(in_cells), cell_of)
        penalty, active, selections = self._choose(in_cells, lasso, cell_of)

        slopes = np.zeros((p, k))
        if active.any():
            adjusted = replace(in_cells, y=lasso.given_rest(in_cells.y, active))
            estimate = self._reduce(adjusted, kept=np.zeros(p, bool))
            slopes[:, active] = estimate.slopes
            axes = np.zeros((len(estimate.arrays["response_axes"]), k))
            axes[:, active] = estimate.arrays["response_axes"]
        else:
            estimate = Estimate(slopes, n_params=0, sizes={"dim": 0})
            axes = np.zeros((0, k))
        affected_cells = active[:n_cells] if slopes.any() else np.zeros(n_cells, bool)
        return replace(
            estimate,
            slopes=_rotated(slopes, rotation.T),
            loglik=estimate.loglik if active.all() else np.nan,
            converged=bool(lasso.converged.all()),
            sizes={**estimate.sizes, "penalty": penalty},
            selections={**estimate.selections, **selections},
            arrays={"response_axes": _rotated(axes, rotation.T), "cells": affected_cells},
        )

    def _choose(
        self, problem: Problem, lasso: CellLasso, cell_of: Array
    ) -> tuple[float, Array, dict[str, Selection]]:
        """Return the penalty, the mask (K,) of the selected responses, and how they were chosen.

        ``cell_of`` (K,) is each response's cell. A selected response costs P parameters::

            bic = deviance + log(N) P n_responses + search_cost
        """
        n, p = problem.x.shape
        rule = self.penalty
        fewest_responses = self._given_dim(len(cell_of))
        if not isinstance(rule, str):
            step = next(lasso.along(np.array([rule])))
            return rule, step.support[0], {}

        penalties = lasso.largest_penalty * PENALTY_SHARES
        steps = list(lasso.along(penalties))
        n_responses = np.array([step.support.sum() for step in steps])
        responses_per_cell = (cell_of == 0).sum()
        n_cells = n_responses // responses_per_cell
        deviance = np.array([step.deviance[0] for step in steps])
        bic = deviance + np.log(n) * p * n_responses + search_cost(n_cells, cell_of.max() + 1, n)
        pvalues = np.array([lasso.pvalue_of_rest(step.support[0]) for step in steps])
        table = {"penalty": penalties, "n_cells": n_cells, "bic": bic, "pvalue_of_rest": pvalues}
        if rule == "cv":

            def path(train: Moments) -> Iterator[Array]:
                return (step.slopes for step in CellLasso(train, cell_of).along(penalties))

            table["cv"] = self._cv_error(problem, path)
        # BIC alone can mistake a broad effect for a narrow one plus a change of overall level,
        # which has fewer parameters. So the cells left out must also pass a test of no effect.
        allowed = (n_responses >= fewest_responses) & (pvalues > LRT_LEVEL)
        best = int(first_minimum(np.where(allowed, table[rule], np.nan)))
        return penalties[best], steps[best].support[0], {"penalty": Selection(rule, table)}


def _rotated(values: Array, rotation: Array) -> Array:
    """Multiply each curve's run of C coefficients in ``values`` (..., K) by ``rotation`` (C, C)."""
    return (values.reshape(-1, len(rotation)) @ rotation).reshape(values.shape)
