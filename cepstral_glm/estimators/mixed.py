"""A mixed model with a random curve per group."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._checks import check_choice
from .._typing import Array
from .protocol import Estimate, Problem, require_subjects
from .solvers.principal import leading_count
from .solvers.random_effects.proportional import fit_partly_proportional
from .solvers.random_effects.reml import fit_components, within_groups
from .solvers.random_effects.slopes import fit_slopes

# The most coefficients with unstructured covariances. REML then has K (K + 1) = 930 parameters;
# a higher limit would give more fits the general model, and make them slower. Chosen by judgement.
MOST_UNSTRUCTURED = 30


@dataclass(frozen=True)
class Mixed:
    r"""Repeated recordings with a random curve per group: the method ``"mixed"``.

    The cepstra have unstructured covariances between and within groups, estimated by REML.
    Groups may differ in size. The model needs ``groups``, or a term such as ``(1 | id)``.
    With ``(1 + x | id)`` each group also has a curve of its own for the effect of x.

    Parameters
    ----------
    cov_type : {"cluster", "nonrobust"}
        ``"cluster"`` gives CR2 errors around the estimate, which hold whatever the random part
        misses, such as slopes that differ between people. ``"nonrobust"`` gives the errors that
        the model implies, as lme4 does. They are far too small if the model is wrong.

    Notes
    -----
    Recording :math:`i` of group :math:`g` has the cepstra

    .. math::

        y_{gi} = a + B^\top x_{gi} + u_g + e_{gi}, \quad
        u_g \sim N(0, \Sigma_\text{between}), \quad e_{gi} \sim N(0, \Sigma_\text{within}).

    The slopes are those of generalised least squares at the REML covariances (Patterson and
    Thompson 1971).

    With many coefficients only the leading principal components of the residuals, about
    :math:`\sqrt N`, are treated so. In the rest :math:`\Sigma_\text{between}` is a multiple of
    :math:`\Sigma_\text{within}`, and with a fixed K there is no ``llf``.

    With random slopes, all coefficients share one ratio of the random effects' covariance to the
    variance within groups. That sets the weights, and no fixed K but 1 gives an ``llf``.
    """

    cov_type: Literal["cluster", "nonrobust"] = "cluster"
    name = "Mixed (REML)"
    needs_intercept = False
    unbiased = True
    by_part = True

    def __post_init__(self) -> None:
        check_choice("cov_type", self.cov_type, ("cluster", "nonrobust"))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        if problem.groups is None:
            raise ValueError("fit('mixed') needs groups=, which ties recordings to one person.")
        require_subjects(problem)
        n, k = problem.y.shape
        n_intercepts = int(problem.intercept)
        x = np.hstack([np.ones((n, n_intercepts)), problem.x])
        _, groups = np.unique(problem.groups, return_inverse=True)
        if problem.random is not None:
            return _with_slopes(x, problem.random, problem.y, groups, n_intercepts)
        _, df_within = within_groups(np.linalg.qr(x)[0], problem.y, groups)
        n_components = min(leading_count(n), (df_within + 1) // 2)
        most_unstructured = n_components if problem.fine else min(df_within, MOST_UNSTRUCTURED)
        notes = []
        if k <= most_unstructured:
            fit = fit_components(x, problem.y, groups)
        else:
            fit = fit_partly_proportional(x, problem.y, groups, n_components)
            notes.append(
                f"The covariances are unstructured in {n_components} principal components; in the "
                "rest, that between groups is a multiple of that within."
            )
        return Estimate(
            fit.coefs[n_intercepts:],
            offset=fit.coefs[0] if problem.intercept else None,
            n_params=fit.coefs[n_intercepts:].size,
            notes=tuple(notes),
            converged=fit.converged,
            loglik=fit.loglik,
            covariance_params=k * (k + 1),
            arrays={"within": fit.within, "between": fit.between},
        )


def _with_slopes(x: Array, z: Array, y: Array, groups: Array, n_intercepts: int) -> Estimate:
    """Fit random slopes; ``x`` (N, p) starts with the intercept's column, if there is one."""
    fit, size = fit_slopes(x, z, y, groups), z.shape[1]
    return Estimate(
        fit.coefs[n_intercepts:],
        offset=fit.coefs[0] if n_intercepts else None,
        n_params=fit.coefs[n_intercepts:].size,
        converged=fit.converged,
        loglik=fit.loglik,
        covariance_params=1 + size * (size + 1) // 2,
        arrays={"within": fit.within, "ratios": fit.ratios},
    )
