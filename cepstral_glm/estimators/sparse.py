"""Selection of whole covariates by the group lasso."""

from dataclasses import dataclass, replace

from .protocol import Estimate, Problem, batch_shape, one_by_one
from .solvers.lassos.penalty_path import Penalised


@dataclass(frozen=True)
class Sparse(Penalised):
    r"""An adaptive group lasso that selects whole terms: the method ``"sparse"``.

    There may be more covariates than subjects.

    Parameters
    ----------
    penalty : float or {"bic", "cv"}
        The penalty, or how to choose it. The BIC is the extended one, which also charges for the
        number of subsets when there are many terms, with Bartlett's small-sample factor.
    keep : list of str
        Terms that are never penalised.
    adaptive : bool
        Weight each term by its number of columns over the size of a pilot estimate. Otherwise
        the weight is the root of its number of columns.
    refit : bool
        Fit the selected terms again by least squares, which removes the shrinkage.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    Notes
    -----
    With :math:`\lambda` the penalty, and the covariates made orthonormal within each term
    :math:`g`, the slopes minimise

    .. math:: \frac{1}{2N} \|Y - XB\|^2 + \lambda \sum_g w_g \|B_g\|.

    This is the group lasso (Yuan and Lin 2006) with adaptive weights :math:`w_g` (Wang and Leng
    2008). The extended BIC is that of Chen and Chen (2008).

    At a given penalty, reference levels matter only in a formula with an interaction: what ``a``
    and ``a:b`` mean each by itself depends on them. ``keep=["a", "b"]`` removes that.
    """

    name = "Sparse"

    def hold(self, estimate: Estimate) -> "Sparse":
        """Fix a cross-validated penalty. The terms are selected anew in any case."""
        return replace(self, penalty=self._held_penalty(estimate))

    def _select(self, problem: Problem) -> Estimate:
        cv = self._usable_rule(problem, self.penalty) == "cv"
        if cv and batch_shape(problem):
            return one_by_one(self._select, problem)
        return self._best_estimate(problem, self._path(problem, rank=None, cv=cv))
