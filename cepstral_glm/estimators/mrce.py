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
from .solvers.lassos.entrywise import TermBlocks, graphical_lasso, lasso_path
from .solvers.lassos.group_lasso import SUBJECTS_PER_COLUMN
from .solvers.moments import Moments, inverse_scales
from .solvers.term_basis import term_basis

# The values below were chosen by judgement, for the reasons given.

# Each penalty is this share of the one before. Nearer to 1 is a finer path, and a slower one.
PATH_RATIO = 0.8
# The last penalty, in units of 1 / sqrt(N), the standard error of a standardised slope. A penalty
# of a tenth of that hardly shrinks a slope, so the path ends close to OLS.
LAST_PENALTY = 0.1
# With too few subjects for OLS it ends at one standard error, below which noise is let in.
LAST_PENALTY_IF_WIDE = 1.0
CV_NOTE = "There are too few subjects for AIC or BIC, so cross-validation chose the penalty."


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
    Residuals are scaled to unit variance. Their inverse covariance :math:`\Omega` is
    the graphical lasso of the residuals of OLS, or of a plain lasso if subjects are few.
    The :math:`p_g` columns of each term :math:`g` are made orthonormal, and those of an
    interaction orthogonal to the terms that it contains. The slopes then minimise

    .. math::

        \frac{1}{2N} \operatorname{tr} (Y - XB) \Omega (Y - XB)^\top
        + \lambda \sum_{gk} \sqrt{p_g} \|B_{gk}\|.

    For terms of one column this is the lasso. The columns of a factor or a spline enter a
    coefficient together (Yuan and Lin 2006), so the fit does not depend on reference levels,
    except that they deal the folds of a cross-validation anew, as another ``seed`` would.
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
        n, p = problem.x.shape
        k = problem.y.shape[1]
        moments = Moments.of(problem)
        if self.penalty == 0:
            require_subjects(problem)
            return Estimate(moments.least_squares()[0], n_params=p * k, sizes={"penalty": 0.0})

        # A pilot fit gives the residuals' covariance: OLS, or a lasso with uncorrelated errors.
        wide = n < SUBJECTS_PER_COLUMN * (p + 1)
        if wide:
            uncorrelated = np.diag(np.diag(moments.yy[0]))
            pilot = replace(self, penalty="cv")._lasso(problem, moments, uncorrelated, wide)
            pilot_slopes, pilot_df = pilot.slopes[None], min(pilot.n_params / k, n / 2)
        else:
            pilot_slopes, pilot_df = moments.least_squares(), p
        error_cov = moments.residual_covariance(pilot_slopes)[0] * n / max(n - pilot_df - 1, 1)
        return self._lasso(problem, moments, error_cov, wide)

    def _lasso(self, problem: Problem, moments: Moments, error_cov: Array, wide: bool) -> Estimate:
        """Fit the slopes, given a pilot's residual covariance ``error_cov`` (K, K).

        With ``S`` a candidate's residual covariance, and ``W`` the sparse inverse of
        ``error_cov``, AIC and BIC add their charge per nonzero slope to ``N tr(S W)``.
        """
        n, k = problem.y.shape
        basis = term_basis(moments.xx[0], problem.terms)
        blocks = TermBlocks(problem.terms, np.asarray(basis.any(axis=0)))
        y_scales = inverse_scales(error_cov)
        correlation = np.where(np.eye(k), 1, error_cov * y_scales * y_scales[:, None])
        precision_penalty = self.precision_penalty or np.sqrt(np.log(k) / n)
        precision, precision_converged = graphical_lasso(correlation, precision_penalty)
        y_units = np.sqrt(np.diag(error_cov))

        rule = "cv" if wide and isinstance(self.penalty, str) else self.penalty
        if isinstance(rule, str):
            gradient = basis.T @ moments.xy[0] * y_scales @ precision
            penalties = _penalty_grid(blocks.sizes(gradient), n, wide)
        else:
            penalties = np.array([rule])

        def solve(sample: Moments) -> Iterator[tuple[Array, bool]]:
            sample = sample.transformed(basis)
            return lasso_path(sample.xx, sample.xy * y_scales, precision, penalties, blocks)

        def path(train: Moments) -> Iterator[Array]:
            return (basis @ standardised * y_units for standardised, _ in solve(train))

        solutions, slopes_converged = zip(*solve(moments), strict=True)
        standardised = np.concatenate(solutions)  # (penalties, P, K)
        slopes = basis @ standardised * y_units
        n_nonzero = np.count_nonzero(standardised, axis=(1, 2))
        selected = np.asarray(slopes.any(axis=2))
        best, selections = 0, {}
        if isinstance(rule, str):
            weights = precision * y_scales * y_scales[:, None]
            loss = n * (moments.residual_covariance(slopes) * weights).sum(axis=(1, 2))
            table = {
                "penalty": penalties,
                "n_coefficients": n_nonzero,
                "aic": loss + 2 * n_nonzero,
                "bic": loss + np.log(n) * n_nonzero,
            }
            if rule == "cv":
                table["cv"] = self._cv_error(problem, path)
            best = int(first_minimum(table[rule]))
            selections["penalty"] = Selection(rule, table)
        return Estimate(
            slopes[best],
            n_params=n_nonzero[best],
            selected=selected[best],
            notes=() if rule == self.penalty else (CV_NOTE,),
            converged=precision_converged and slopes_converged[best],
            sizes={"penalty": float(penalties[best])},
            selections=selections,
            arrays={"path": selected},
        )


def _penalty_grid(gradient: Array, n: int, wide: bool) -> Array:
    """Return falling penalties (C,), given the size (P, K) of the loss's ``gradient`` at zero.

    Zero is optimal from the penalty ``max gradient`` up, so the grid starts there, or at one
    standard error ``1 / sqrt(n)`` if that is more.
    """
    first = max(gradient.max(), n**-0.5)
    last = (LAST_PENALTY_IF_WIDE if wide else LAST_PENALTY) / np.sqrt(n)
    n_steps = np.log(last / first) / np.log(PATH_RATIO)
    return first * PATH_RATIO ** np.arange(n_steps + 1)
