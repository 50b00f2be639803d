"""``poly(x, degree)`` in a formula, as R users write it."""

from typing import Any

import numpy as np
import patsy

from ..._checks import check_flag, check_integer
from ..._typing import Array


class _Polynomials:
    """Polynomials that are orthonormal over the fitted data, or plain powers if ``raw``.

    From a constant ``q_0`` of unit length, Arnoldi's recurrence gives each next one::

        h_(j,j) q_j = x q_(j-1) - sum_(i<j) h_(i,j) q_i

    The weights ``h`` are kept, so that new data get the same polynomials.
    """

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        check_integer("The degree of poly()", degree, 1)
        check_flag("raw", raw)
        x = np.asarray(x)
        if x.ndim != 1 or x.dtype.kind not in "iufb" or not np.isfinite(x).all():
            raise ValueError("poly() takes one column of finite numbers, as in poly(age, 2).")
        if degree >= (distinct := len(np.unique(x))):
            raise ValueError(f"The degree of poly() must be below the {distinct} distinct values.")
        self._centre, self._h = x.mean(), np.diag(np.full(degree + 1, np.sqrt(len(x))))
        self._recur(x - self._centre, learn=True)

    def memorize_finish(self) -> None:
        """Do nothing, since the data come as one chunk."""

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Array:
        x = np.asarray(x, float)
        return x[:, None] ** np.arange(1, degree + 1) if raw else self._recur(x - self._centre)

    def _recur(self, x: Array, learn: bool = False) -> Array:
        """Return the polynomials (N, degree) at centred ``x`` (N,); if ``learn``, set ``h`` too."""
        h = self._h
        q = np.full((len(x), len(h)), 1 / h[0, 0])
        for j in range(1, len(h)):
            column = x * q[:, j - 1]
            if learn:
                h[:j, j] = column @ q[:, :j]
            column -= q[:, :j] @ h[:j, j]
            if learn:
                h[j, j] = np.linalg.norm(column)
            q[:, j] = column / h[j, j]
        return q[:, 1:]


poly = patsy.stateful_transform(_Polynomials)
