"""The group lasso over rows of the slopes, with or without a rank constraint."""

import numpy as np

from ...._typing import Array
from ..low_rank import response_axes, truncated
from ..moments import Moments, inverse_root, transposed
from ..wide import Wide
from .descent import TINY, Descent, Terms, WorkingSets

# With fewer subjects per column, least squares is too noisy a pilot, or does not exist: its
# variance inflation, about N / (N - P), passes 2. A ridge of P / N then steadies it.
SUBJECTS_PER_COLUMN = 2
# The ridge otherwise, only so that collinear columns can be solved.
LEAST_RIDGE = 1e-10
# Lifts the largest penalty clear of rounding, so that it does select nothing.
CLEARANCE = 1e-9


class GroupLasso:
    """Minimise ``|Y - XB|^2 / 2N + penalty * sum_g weight_g |B_g|`` for a batch of problems.

    This is the group lasso (Yuan and Lin 2006). A term ``g`` of ``width_g`` columns has the weight
    ``sqrt(width_g)``, or if adaptive ``width_g / |pilot_g|`` (after Wang and Leng 2008). Its
    columns are first made orthonormal, so that neither units nor the coding of a factor matter.

    With a ``rank``, ``B = C V'``, and the ``coefs`` C and the orthonormal ``axes`` V are updated
    in turn (Chen and Huang 2012). Every solution is the start of the next.
    """

    def __init__(
        self, moments: Moments | Wide, codes: Array, adaptive: bool, rank: int | None
    ) -> None:
        (n, p, k), variances = moments.xy.shape, moments.variances
        self._terms = terms = Terms(codes)
        self._scales = np.where(
            variances > 0, np.maximum(variances, np.finfo(float).tiny) ** -0.5, 0
        )
        self._blocks = []
        for term in np.flatnonzero(terms.widths > 1):
            columns = np.flatnonzero(codes == term)
            block = moments.of_columns(np.tile(columns, (n, 1))).xx
            self._blocks.append((columns, inverse_root(block)))
        white: Moments | Wide
        if isinstance(moments, Wide):
            white = Wide(transposed(self._whitened(transposed(moments.x))), moments.y)
        else:
            xx = self._whitened(transposed(self._whitened(moments.xx)))
            white = Moments(xx, self._whitened(moments.xy), moments.yy, moments.n)

        pilot = white.ridge(LEAST_RIDGE if moments.n >= SUBJECTS_PER_COLUMN * p else p / moments.n)
        axes, weights = np.tile(np.eye(k), (n, 1, 1)), np.tile(np.sqrt(terms.widths), (n, 1))
        if rank is not None:
            axes = response_axes(pilot, white.xy)[..., :rank].copy()
        if adaptive:
            weights = terms.widths / np.maximum(terms.norms(pilot @ axes), TINY)
        self._xy, self.weights = white.xy, weights
        self._descent = (
            WorkingSets(white, terms, weights, axes, rank)
            if isinstance(white, Wide)
            else Descent(white, terms, weights, axes, rank)
        )
        self.solve, self.converged = self._descent.solve, self._descent.converged

    def _whitened(self, values: Array, back: bool = False) -> Array:
        """Map values (B, P, any) to the orthonormal columns, or coefficients ``back`` from them."""
        result = values * self._scales[..., None]
        for columns, root in self._blocks:
            result[:, columns] = (root if back else transposed(root)) @ values[:, columns]
        return result

    def largest_penalty(self) -> Array:
        """Return a penalty at which nothing is selected, and only just so without a rank.

        The gradient at ``B = 0`` is ``-xy``, so zero is optimal from ``max |xy_g| / weight_g`` up.
        """
        return (self._terms.norms(self._xy) / self.weights).max(axis=1) * (1 + CLEARANCE)

    def support(self) -> Array:
        """Return the mask (B, P) of the selected terms' columns."""
        return (self._terms.norms(self._descent.coefs) > 0)[:, self._terms.codes]

    def slopes(self) -> Array:
        """Return the penalised slopes in the covariates' own units."""
        return self._whitened(self._descent.coefs, back=True) @ transposed(self._descent.axes)


def refitted(moments: Moments | Wide, support: Array, rank: Array | int | None) -> Array:
    """Fit the selected columns ``s`` (B, P) unpenalised: ``xx_ss^-1 xy_s``, cut to ``rank``."""
    columns = np.argsort(~support, axis=1, kind="stable")[:, : support.sum(axis=1).max()]
    rows = np.arange(len(support))[:, None]
    used = support[rows, columns][..., None]
    own = moments.of_columns(columns)
    xx, xy = own.xx * used * transposed(used), own.xy * used
    fitted = Moments(xx, xy, own.yy, own.n).least_squares()
    slopes = np.zeros_like(moments.xy)
    slopes[rows, columns] = fitted if rank is None else truncated(fitted, xy, rank)
    return slopes
