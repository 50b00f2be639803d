"""The response envelope, and its partial form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._checks import find_term
from .protocol import Estimate, Problem, batch_shape, one_by_one, require_subjects
from .solvers.envelopes.response_space import ResponseReduction
from .solvers.moments import as_terms


@dataclass(frozen=True)
class ResponseEnvelope(ResponseReduction):
    r"""Effects that lie in a few shapes of the spectrum: the method ``"response_envelope"``.

    It gains most where subjects vary a lot in ways that no covariate affects, such as their
    overall level.

    Parameters
    ----------
    dim : int or {"bic", "aic", "lrt", "cv"}
        Number of shapes, from 0, or how to choose it. ``"lrt"`` takes the smallest that a
        likelihood-ratio test does not reject at the 1% level.
    max_dim : int
        Largest dimension to try, besides the full one.
    terms : list of str, optional
        The terms of interest (the partial envelope). The others are adjusted for, but not reduced.
    folds, repeats : int
        Folds of the cross-validation, and how often they are drawn.
    seed : int or numpy.random.Generator
        Seed of the folds.

    Notes
    -----
    With :math:`S` for sample covariances, the slopes are :math:`B = B_\text{OLS} G G^\top`, where
    the ``dim`` orthonormal columns of :math:`G` minimise

    .. math:: \log\det G^\top S_{Y|X} G + \log\det G^\top S_Y^{-1} G.

    With ``k="auto"``, or with at most P + K subjects, the envelope is sought in the
    :math:`\sqrt N` leading principal components of the cepstra, and any others that stand above
    the noise. The rest get no effect, unless a test at the 1% level finds one there.

    References
    ----------
    Cook, Li and Chiaromonte (2010), Envelope models for parsimonious and efficient multivariate
    linear regression. Su and Cook (2011), Partial envelopes for efficient estimation in
    multivariate linear regression.
    """

    terms: Sequence[str] | None = None
    name = "Response envelope"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.terms is not None:
            object.__setattr__(self, "terms", as_terms(self.terms))
            if not self.terms:
                raise ValueError("terms must name at least one term; leave it out for all.")

    def hold(self, estimate: Estimate) -> "ResponseEnvelope":
        """Fix the dimension."""
        return replace(self, dim=int(estimate.sizes["dim"]))

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""
        require_subjects(problem)
        self._given_dim(problem.y.shape[-1])  # refuses a dimension above K
        if batch_shape(problem) and isinstance(self.dim, str):
            return one_by_one(self.estimate, problem)
        known = dict.fromkeys(problem.terms)
        wanted = [find_term(name, known, "terms") for name in self.terms or known]
        kept = np.array([term not in wanted for term in problem.terms])
        estimate = self._reduce(problem, kept)
        if not kept.any():
            return estimate
        note = f"The envelope is that of {', '.join(wanted)}; the other terms are not reduced."
        return replace(estimate, notes=(*estimate.notes, note))
