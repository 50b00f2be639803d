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

# Thirty penalties, each 18% below the one before, and then none.
PATH = np.r_[np.geomspace(1, 0.003, 30), 0]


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
        turn = problem.to_cells(k)
        cells = np.arange(k) % len(turn)
        local = replace(problem, y=_turned(problem.y, turn))
        lasso = CellLasso(Moments.of(local), cells)
        penalty, active, selections = self._choose(local, lasso, cells)

        slopes, axes = np.zeros((p, k)), np.zeros((0, k))
        found = Estimate(slopes, n_params=0, sizes={"dim": 0})
        if active.any():
            found = self._reduce(
                replace(local, y=lasso.given_rest(local.y, active)), np.zeros(p, bool)
            )
            axes = np.zeros((len(found.arrays["response_axes"]), k))
            slopes[:, active], axes[:, active] = found.slopes, found.arrays["response_axes"]
        return replace(
            found,
            slopes=_turned(slopes, turn.T),
            loglik=found.loglik if active.all() else np.nan,
            converged=bool(lasso.converged.all()),
            sizes={**found.sizes, "penalty": penalty},
            selections={**found.selections, **selections},
            arrays={
                "response_axes": _turned(axes, turn.T),
                "cells": active[: len(turn)] & bool(slopes.any()),
            },
        )

    def _choose(
        self, local: Problem, lasso: CellLasso, cells: Array
    ) -> tuple[float, Array, dict[str, Selection]]:
        """Return the penalty, the mask of the selected responses, and how they were chosen."""
        (n, p), rule, least = local.x.shape, self.penalty, self._given_dim(len(cells))
        if not isinstance(rule, str):
            return rule, next(lasso.along(np.array([rule]))).support[0], {}
        penalties = lasso.largest_penalty * PATH
        steps = list(lasso.along(penalties))
        sizes = np.array([step.support.sum() for step in steps])
        counts, deviance = sizes // (cells == 0).sum(), np.array([s.deviance[0] for s in steps])
        bic = deviance + np.log(n) * p * sizes + search_cost(counts, cells.max() + 1, n)
        table = {"penalty": penalties, "n_cells": counts, "bic": bic}
        table["pvalue_of_rest"] = np.array([lasso.pvalue_of_rest(s.support[0]) for s in steps])
        if rule == "cv":

            def path(train: Moments) -> Iterator[Array]:
                return (step.slopes for step in CellLasso(train, cells).along(penalties))

            table["cv"] = self._cv_error(local, path)
        # A broad effect is nearly a narrow one plus a change of level, which BIC finds cheaper.
        allowed = (sizes >= least) & (table["pvalue_of_rest"] > LRT_LEVEL)
        best = int(first_minimum(np.where(allowed, table[rule], np.nan)))
        return penalties[best], steps[best].support[0], {"penalty": Selection(rule, table)}


def _turned(values: Array, turn: Array) -> Array:
    """Rotate each curve's run of coefficients."""
    return (values.reshape(-1, len(turn)) @ turn).reshape(values.shape)
