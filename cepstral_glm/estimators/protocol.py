"""What stage 2 asks of an estimator."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import fft

from .._typing import Array

COV_TYPES = ("nonrobust", "HC2", "HC3", "cluster")


def cosine_cells(k: int) -> Array:
    """Return the first ``k`` cosines (k, k), a row each, at the centres of ``k`` equal cells."""
    return fft.idct(np.eye(k), norm="ortho")


@dataclass(frozen=True)
class Problem:
    """A multivariate regression of cepstra on covariates.

    Attributes
    ----------
    x : ndarray of shape (..., N, P)
        Covariates, centred and without the intercept's column.
    y : ndarray of shape (..., N, K)
        Cepstra, centred.
    terms : tuple of str
        The formula term of each column of ``x``; a factor's columns share one. By default each
        column is a term of its own.
    groups : ndarray of shape (N,), optional
        Integer codes of rows that are not independent.
    intercept : bool
        False if the model has no intercept, and ``x`` and ``y`` are therefore not centred. Only
        an estimator with ``needs_intercept = False`` meets that case.
    fine : bool
        True if K was chosen for the whole study, or several channels stand side by side. Most
        coefficients are then mainly noise in any one row, and there may be more of them than rows.
    to_cells : callable
        Takes K, and returns the orthogonal matrix that turns one curve's coefficients into cells
        of frequency, from low to high. A surface has several such curves side by side.
    random : ndarray of shape (..., N, q), optional
        The columns whose effects vary between groups, not centred, if the formula has random
        slopes. A column of ones stands for a random intercept.
    """

    x: Array
    y: Array
    terms: tuple[str, ...] = ()
    groups: Array | None = None
    intercept: bool = True
    fine: bool = False
    to_cells: Callable[[int], Array] = cosine_cells
    random: Array | None = None

    def __post_init__(self) -> None:
        if not self.terms:
            object.__setattr__(self, "terms", tuple(f"x{i + 1}" for i in range(self.x.shape[-1])))


@dataclass(frozen=True)
class Selection:
    """How a size was chosen: the ``criterion``, and a ``table`` whose first column is the size."""

    criterion: str
    table: Mapping[str, Array]


@dataclass(frozen=True)
class Estimate:
    """An estimator's answer. Only ``slopes`` is required.

    Attributes
    ----------
    slopes : ndarray of shape (..., P, K)
    n_params : float, optional
        Number of free parameters in ``slopes``, for ``df_resid``, ``aic`` and ``bic``.
    selected : ndarray of bool, shape (..., P), optional
        The columns in use, for an estimator that selects covariates.
    notes : tuple of str
        Sentences for the summary.
    cautions : tuple of str
        Sentences for the summary that are also issued as warnings.
    converged : bool or ndarray of bool
        False gives a warning, or counts as a failed replicate in a bootstrap.
    offset : ndarray of shape (..., K), optional
        The intercept of the centred data, if it is not zero.
    loglik, covariance_params : float, optional
        The log-likelihood and its number of covariance parameters, if they are not those of
        independent normal residuals.
    sizes, selections : dict
        What the built-in estimators chose, and how.
    arrays : dict
        By-products. An estimate carries its own covariance as ``arrays["within"]`` and
        ``arrays["between"]``, each of shape (K, K): a row of residuals has the covariance
        ``within + between``, and two rows of one group have the cross-covariance ``between``.
        The slopes must then be those of generalised least squares under that covariance.
    """

    slopes: Array
    _: KW_ONLY
    n_params: Any = None
    selected: Array | None = None
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    converged: Any = True
    offset: Array | None = None
    loglik: float | None = None
    covariance_params: float | None = None
    sizes: Mapping[str, Any] = field(default_factory=dict)
    selections: Mapping[str, Selection] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)


@runtime_checkable
class Estimator(Protocol):
    """A stage 2 method: any object with an ``estimate`` method.

    Optional members:

    ``name``
        What the summary calls it.
    ``batched = True``
        It accepts leading batch axes and is thread-safe, so that a bootstrap is a few calls.
    ``hold(estimate)``
        Return an estimator with the choices in ``estimate`` fixed, for the bootstrap.
    ``by_part = True``
        It is fitted to each channel, pair or level by itself. Otherwise their cepstra stand side
        by side in ``y``, and one that a recording lacks is replaced by its fit by OLS.
    ``needs_intercept = False``
        It also fits models without an intercept, or without covariates.
    ``unbiased = True``
        Its slopes are neither shrunken nor selected, so they can be tested. It gets closed-form
        errors: those of the mixed model if its :class:`Estimate` carries a covariance, and else
        those of least squares, which hold only if its slopes are those of least squares.
    ``cov_type``
        Which errors of least squares to use: ``"nonrobust"``, ``"HC2"``, ``"HC3"`` or
        ``"cluster"``, as for :class:`OLS`. If it is absent or None, the model's groups decide.
    ``needs_full_rank = True``
        A resampled design must have full rank.

    Examples
    --------
    >>> import numpy as np
    >>> from cepstral_glm import CepstralModel, datasets
    >>> from cepstral_glm.estimators import Estimate
    >>> class Ridge:
    ...     def estimate(self, problem):
    ...         x, y = problem.x, problem.y
    ...         return Estimate(np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y))
    >>> data = datasets.make_sway_study(seed=0)
    >>> model = CepstralModel.from_formula("series ~ age + FES", data, fs=25, k=4)
    >>> model.fit(Ridge()).params.shape
    (3, 4)
    """

    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the slopes."""


@dataclass(frozen=True)
class Tags:
    """What an estimator can do: the optional members of :class:`Estimator`, with their defaults.

    An estimator declares only those that differ, as attributes, which a subclass can override.
    """

    name: str
    batched: bool = False
    hold: Callable[[Estimate], Estimator] | None = None
    by_part: bool = False
    needs_intercept: bool = True
    unbiased: bool = False
    cov_type: str | None = None
    needs_full_rank: bool = False

    @classmethod
    def of(cls, estimator: Estimator) -> "Tags":
        """Read an estimator's declarations. Without a name, it goes by that of its class."""
        defaults = {tag.name: tag.default for tag in fields(cls)}
        defaults["name"] = type(estimator).__name__
        tags: dict[str, Any] = {tag: getattr(estimator, tag, defaults[tag]) for tag in defaults}
        tags["name"] = str(tags["name"])
        return cls(**tags)


def batch_shape(problem: Problem) -> tuple[int, ...]:
    """Return the leading axes of a problem."""
    return problem.y.shape[:-2]


def unflatten(array: Array, problem: Problem) -> Array:
    """Replace the one batch axis of an array (B, ...) by the problem's leading axes."""
    return array.reshape(batch_shape(problem) + array.shape[1:])


def one_by_one(estimate: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    """Solve a batch with a function that takes one problem."""
    shape = batch_shape(problem)
    x = np.broadcast_to(problem.x, shape + problem.x.shape[-2:])
    z = problem.random
    if z is not None:
        z = np.broadcast_to(z, shape + z.shape[-2:])
    parts = [
        estimate(replace(problem, x=x[i], y=problem.y[i], random=None if z is None else z[i]))
        for i in np.ndindex(shape)
    ]

    def stacked(values: list[Any]) -> Any:
        return None if values[0] is None else unflatten(np.array(values), problem)

    return Estimate(
        stacked([part.slopes for part in parts]),
        selected=stacked([part.selected for part in parts]),
        converged=stacked([part.converged for part in parts]),
        offset=stacked([part.offset for part in parts]),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        sizes={name: stacked([part.sizes[name] for part in parts]) for name in parts[0].sizes},
    )


def require_subjects(problem: Problem) -> None:
    """Refuse a problem that leaves least squares no residual degrees of freedom."""
    n, p = problem.x.shape[-2:]
    if n <= p + problem.intercept:
        raise ValueError(
            f"Too few subjects: {n} subjects for {p + problem.intercept} design columns. This "
            "method needs more subjects than columns; remove terms, or try fit('sparse')."
        )
