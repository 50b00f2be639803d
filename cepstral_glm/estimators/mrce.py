"""Sparse coefficients with a sparse inverse covariance of the errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_between, check_penalty
from .._typing import Array
from .protocol import Estimate, Problem, Selection, require_subjects
from .solvers.criteria import first_minimum
from .solvers.crossval import CrossValidated
from .solvers.lassos.entrywise import graphical_lasso, lasso_path
from .solvers.lassos.group_lasso import SUBJECTS_PER_COLUMN
from .solvers.moments import Moments, inverse_scales

# Each penalty is 20% below the one before. The path ends well inside the noise, at a tenth of the
# standard error 1 / sqrt(N) of a standardised slope; with too few subjects for OLS, at one.
PATH_RATIO, DEEPEST, DEEPEST_IF_WIDE = 0.8, 0.1, 1.0


@dataclass(frozen=True)
class MRCE(CrossValidated):
    r"""A lasso on single coefficients that allows for correlated errors: the method ``"mrce"``.

    There may be more covariates than subjects. Each channel or pair is fitted by itself.

    Parameters
    ----------
    penalty : float or {"aic", "bic", "cv"}
        The penalty on the slopes, or how to choose it. With fewer than two subjects per column,
        cross-validation chooses.
    precision_penalty : float, optional
        The penalty on the inverse covariance. The default is :math:`\sqrt{\log K / N}` (Rothman,
        Bickel, Levina and Zhu 2008).
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    Notes
    -----
    Covariates and residuals are scaled to unit variance. The inverse covariance :math:`\Omega` is
    the graphical lasso of the residuals of OLS, or of a plain lasso if subjects are few.
    The slopes then minimise

    .. math::

        \frac{1}{2N} \operatorname{tr} (Y - XB) \Omega (Y - XB)^\top + \lambda \sum_{jk} |B_{jk}|.

    This is the approximate form of the method, which does not alternate the two steps.

    References
    ----------
    Rothman, Levina and Zhu (2010), Sparse multivariate regression with covariance estimation.
    """

    penalty: float | Literal["aic", "bic", "cv"] = "aic"
    precision_penalty: float | None = None
    name = "MRCE"
    batched = False
    by_part = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_penalty(self.penalty, ("aic", "bic", "cv"))
        if self.precision_penalty is not None:
            check_between("precision_penalty", self.precision_penalty, 0, np.inf)

    def hold(self, estimate: Estimate) -> "MRCE":
        """Fix the penalty. The coefficients are selected anew in any case."""
        return replace(self, penalty=estimate.sizes.get("penalty", self.penalty))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        (n, p), k, full = problem.x.shape, problem.y.shape[1], Moments.of(problem)
        if self.penalty == 0:
            require_subjects(problem)
            return Estimate(full.least_squares()[0], n_params=p * k, sizes={"penalty": 0.0})
        wide = n < SUBJECTS_PER_COLUMN * (p + 1)
        if wide:
            plain = np.diag(np.diag(full.yy[0]))
            first = replace(self, penalty="cv")._lasso(problem, full, plain, wide)
            pilot, spent = first.slopes[None], min(first.n_params / k, n / 2)
        else:
            pilot, spent = full.least_squares(), p
        errors = full.residual_covariance(pilot)[0] * n / max(n - spent - 1, 1)
        return self._lasso(problem, full, errors, wide)

    def _lasso(self, problem: Problem, full: Moments, errors: Array, wide: bool) -> Estimate:
        """Fit the slopes, given a pilot's residual covariance."""
        n, k = problem.y.shape
        sx, sy = inverse_scales(full.xx[0])[:, None], inverse_scales(errors)
        precision, converged = graphical_lasso(
            np.where(np.eye(k), 1, errors * sy * sy[:, None]),
            self.precision_penalty or np.sqrt(np.log(k) / n),
        )
        unscale = sx * np.sqrt(np.diag(errors))
        rule = "cv" if wide and isinstance(self.penalty, str) else self.penalty
        penalties = np.array([rule])
        if isinstance(rule, str):
            top = max(np.abs(full.xy[0] * sx * sy @ precision).max(), n**-0.5)
            depth = np.log((DEEPEST_IF_WIDE if wide else DEEPEST) / np.sqrt(n) / top)
            penalties = top * PATH_RATIO ** np.arange(depth / np.log(PATH_RATIO) + 1)

        def solve(moments: Moments) -> Iterator[tuple[Array, bool]]:
            return lasso_path(moments.xx * sx * sx.T, moments.xy * sx * sy, precision, penalties)

        scaled, settled = zip(*solve(full), strict=True)
        slopes, best, selections = np.concatenate(scaled) * unscale, 0, {}
        counts, used = np.count_nonzero(slopes, axis=(1, 2)), slopes.any(axis=2)
        if isinstance(rule, str):
            weights = precision * sy * sy[:, None]
            loss = n * (full.residual_covariance(slopes) * weights).sum(axis=(1, 2))
            table = {"penalty": penalties, "n_coefficients": counts}
            table |= {"aic": loss + 2 * counts, "bic": loss + np.log(n) * counts}
            if rule == "cv":
                table["cv"] = self._cv_error(problem, lambda m: (b * unscale for b, _ in solve(m)))
            best, selections = int(first_minimum(table[rule])), {"penalty": Selection(rule, table)}
        note = "There are too few subjects for AIC or BIC, so cross-validation chose the penalty."
        return Estimate(
            slopes[best],
            n_params=counts[best],
            selected=used[best],
            notes=(note,) * (rule != self.penalty),
            converged=converged and settled[best],
            sizes={"penalty": float(penalties[best])},
            selections=selections,
            arrays={"path": used},
        )
