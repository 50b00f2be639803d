"""The group lasso over rows of the slopes, with or without a rank constraint."""

import numpy as np

from ...._typing import Array
from ..low_rank import response_axes, truncated
from ..moments import Moments, inverse_root, transposed
from ..wide import Wide
from .descent import TINY, Descent, TermCodes, WorkingSets

# With fewer subjects per column, least squares is too noisy a pilot, or does not exist: its
# variance inflation, about N / (N - P), passes 2. A ridge of P / N then steadies it.
# Chosen by judgement.
SUBJECTS_PER_COLUMN = 2
# The ridge otherwise, only so that collinear columns can be solved.
LEAST_RIDGE = 1e-10
# Lifts the largest penalty clear of rounding, so that it does select nothing.
ROUNDING_MARGIN = 1e-9


class GroupLasso:
    """Minimise ``|Y - XB|^2 / 2N + penalty * sum_g weight_g |B_g|`` for a batch of problems.

    This is the group lasso (Yuan and Lin 2006). A term ``g`` of ``width_g`` columns has the weight
    ``sqrt(width_g)``, or if adaptive ``width_g / |pilot_g|`` (after Wang and Leng 2008). Its
    columns are first made orthonormal, so that neither units nor the coding of a factor matter.

    With a ``rank``, ``B = C V'``, and the ``coefs`` C and the orthonormal ``axes`` V are updated
    in turn (Chen and Huang 2012). Every solution is the start of the next.

    ``codes`` (P,) gives each column's term, from 0.
    """

    def __init__(
        self, moments: Moments | Wide, codes: Array, adaptive: bool, rank: int | None
    ) -> None:
        n_problems, p, k = moments.xy.shape
        variances = moments.variances
        self._terms = terms = TermCodes(codes)
        self._scales = np.where(
            variances > 0, np.maximum(variances, np.finfo(float).tiny) ** -0.5, 0
        )
        self._blocks = []
        for term in np.flatnonzero(terms.widths > 1):
            columns = np.flatnonzero(codes == term)
            block = moments.of_columns(np.tile(columns, (n_problems, 1))).xx
            self._blocks.append((columns, inverse_root(block)))
        whitened: Moments | Wide
        if isinstance(moments, Wide):
            whitened = Wide(transposed(self._whitened(transposed(moments.x))), moments.y)
        else:
            xx = self._whitened(transposed(self._whitened(moments.xx)))
            whitened = Moments(xx, self._whitened(moments.xy), moments.yy, moments.n)

        ridge = LEAST_RIDGE if moments.n >= SUBJECTS_PER_COLUMN * p else p / moments.n
        pilot = whitened.ridge(ridge)
        axes = np.tile(np.eye(k), (n_problems, 1, 1))
        weights = np.tile(np.sqrt(terms.widths), (n_problems, 1))
        if rank is not None:
            axes = response_axes(pilot, whitened.xy)[..., :rank].copy()
        if adaptive:
            weights = terms.widths / np.maximum(terms.norms(pilot @ axes), TINY)
        self._xy, self.weights = whitened.xy, weights
        self._descent: Descent | WorkingSets
        if isinstance(whitened, Wide):
            self._descent = WorkingSets(whitened, terms, weights, axes, rank)
        else:
            self._descent = Descent(whitened, terms, weights, axes, rank)
        self.solve, self.converged = self._descent.solve, self._descent.converged

    def _whitened(self, values: Array, back: bool = False) -> Array:
        """Map values (B, P, any) to the orthonormal columns, or coefficients ``back`` from them."""
        result = values * self._scales[..., None]
        for columns, root in self._blocks:
            result[:, columns] = (root if back else transposed(root)) @ values[:, columns]
        return result

    def largest_penalty(self) -> Array:
        """Return a penalty (B,) at which nothing is selected, and only just so without a rank.

        The gradient at ``B = 0`` is ``-xy``, so zero is optimal from ``max |xy_g| / weight_g`` up.
        """
        return (self._terms.norms(self._xy) / self.weights).max(axis=1) * (1 + ROUNDING_MARGIN)

    def support(self) -> Array:
        """Return the mask (B, P) of the selected terms' columns."""
        return (self._terms.norms(self._descent.coefs) > 0)[:, self._terms.codes]

    def slopes(self) -> Array:
        """Return the penalised slopes (B, P, K) in the covariates' own units."""
        return self._whitened(self._descent.coefs, back=True) @ transposed(self._descent.axes)


def refitted(moments: Moments | Wide, support: Array, rank: Array | int | None) -> Array:
    """Return slopes (B, P, K) without a penalty, for the columns in the mask ``support`` (B, P).

    With ``s`` for those columns they are ``xx_ss^-1 xy_s``, cut to ``rank``, and zero elsewhere.
    """
    # Each problem takes its selected columns first, and is padded to the batch's largest count
    # with others. Their moments are zeroed, which gives them slopes of zero.
    columns = np.argsort(~support, axis=1, kind="stable")[:, : support.sum(axis=1).max()]
    rows = np.arange(len(support))[:, None]
    used = support[rows, columns][..., None]
    selected = moments.of_columns(columns)
    xx, xy = selected.xx * used * transposed(used), selected.xy * used
    fitted = Moments(xx, xy, selected.yy, selected.n).least_squares()
    slopes = np.zeros_like(moments.xy)
    slopes[rows, columns] = fitted if rank is None else truncated(fitted, xy, rank)
    return slopes
