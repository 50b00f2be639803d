"""Choose one number of cepstral coefficients, K, for the whole study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Array
from ..periodogram.ordinates import Periodogram
from .likelihood import loss_path

COLUMNS = ("loglik", "aic", "bic", "gcv")
CRITERIA = COLUMNS[1:]
# The largest K of any fit, and the largest that a criterion searches without ``k_max``. Both
# trade finer detail against time, since a Newton step costs the cube of K.
LARGEST_K = 1000
AUTOMATIC_LIMIT = 256
# Every K up to this is fitted before the search may widen. Too few cost another pass over the data.
FIRST_SEARCH_LIMIT = 12
# The search goes on until the choice is this far from its end.
SEARCH_MARGIN = 4
# Generous bounds on the error of a loss found in single precision; closer calls are redone.
ERROR_PER_SERIES, ERROR_PER_ORDINATE = 2e-4, 2e-7


@dataclass(frozen=True)
class Choice:
    """The chosen ``k`` and the ``table`` of ``COLUMNS``, a row for each K from 1."""

    k: int
    table: Array


def resolvable_k(counts: Array) -> int:
    """Return two thirds of the shortest series' ordinates; finer detail is blurred."""
    return 2 * int(counts.min()) // 3


def search_limit(counts: Array, k_max: int | None) -> int:
    """Return the largest K to consider, given each series' number of ordinates."""
    fewest = int(counts.min())
    if k_max is None:
        return min(AUTOMATIC_LIMIT, resolvable_k(counts))
    return min(k_max, fewest - 1)


def choose_k(
    total: Callable[[Callable[[Periodogram], Array]], Array],
    counts: Array,
    criterion: str,
    limit: int,
    exhaustive: bool,
) -> Choice:
    """Find the K up to ``limit`` that minimises a criterion.

    ``total(work)`` makes one pass over the data and adds up ``work`` of every block.
    """
    column = COLUMNS.index(criterion)
    last = limit if exhaustive else min(FIRST_SEARCH_LIMIT, limit)
    table = np.empty((0, len(COLUMNS)))
    while True:
        # Rows up to ``last`` are fitted, and those from there to the limit are predicted.
        work = partial(_criteria, len(table) + 1, last, limit, False)
        with_predictions = np.vstack([table, total(work)])
        table = with_predictions[:last]
        wanted = int(with_predictions[:, column].argmin()) + 1 + SEARCH_MARGIN
        if wanted <= last or last == limit:
            break
        # A predicted gain can be far too hopeful, and a K costs its cube: widen in stages.
        last = min(limit, max(min(wanted, 4 * last), last + last // 4))

    # GCV is in deviance units and inflates them by at most this factor.
    inflation = 2 / (1 - last / counts.min()) ** 2 if criterion == "gcv" else 1
    scores = table[:, column]
    error = ERROR_PER_SERIES * len(counts) + ERROR_PER_ORDINATE * counts.sum()
    close = np.flatnonzero(scores < scores.min() + inflation * error)
    if len(close) > 1:
        low, high = close[0] + 1, close[-1] + 1
        table[low - 1 : high] = total(partial(_criteria, low, high, high, True))
    return Choice(int(table[:, column].argmin()) + 1, table)


def _criteria(first: int, last: int, horizon: int, exact: bool, block: Periodogram) -> Array:
    """Return ``COLUMNS`` from the Whittle losses W and Gamma deviances D of N series.

    ``aic = sum W + 2 N K`` (Li and Dong 2025), ``bic = sum W + K sum log L``, and
    ``gcv = sum D / (1 - K / L)^2`` (Craven and Wahba 1979), for L ordinates in a series.

    The result has a row for each K from ``first`` to ``horizon``, as in ``loss_path``.
    """
    loss = loss_path(block, first, last, horizon, exact)
    k, counts = np.arange(first, horizon + 1), (block.counts * block.repeats)[:, None]
    saturated = block.log_power().sum(axis=1) + block.counts * (1 + block.log_scale)
    deviance = 2 * (loss - (block.repeats * saturated)[:, None])
    gcv = (deviance / (1 - k / counts) ** 2).sum(axis=0)
    return _table(loss.sum(axis=0), k, counts, gcv)


def _table(loss: Array, k: Array, counts: Array, gcv: Array) -> Array:
    """Return ``COLUMNS`` (sizes, 4) from ``loss``, ``k`` and ``gcv`` (sizes,), and N ``counts``."""
    aic, bic = loss + 2 * len(counts) * k, loss + np.log(counts).sum() * k
    return np.column_stack([-loss, aic, bic, gcv])


def criteria_from_gains(explained: Array, k: int, loss: float, counts: Array) -> Array:
    """Return ``COLUMNS`` to second order, from the summed ``loss`` at ``k``.

    A coefficient lowers the loss by ``t^2 / 2``, and ``explained`` adds up these t^2 by K. A
    good fit leaves a Gamma deviance of ``2 gamma`` (Euler's) per ordinate, less one per cosine.

    ``explained`` is (sizes,), ``counts`` (N,) are the series' ordinates, and the result is
    (sizes, 4).
    """
    sizes = np.arange(1, len(explained) + 1)
    excess = explained[k - 1] - explained
    deviance = 2 * np.euler_gamma * counts.sum() - k * len(counts) + excess
    gcv = deviance / (1 - sizes / max(counts.mean(), len(sizes) + 1)) ** 2
    return _table(loss + excess / 2, sizes, counts, gcv)
