"""Choose one number of cepstral coefficients, K, for the whole study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._typing import Array
from ..cepstra.criteria import COLUMNS, criteria_table
from .likelihood import loss_path
from .periodogram import Periodogram

# Every K up to this is fitted before the search may widen. Too few cost another pass over the data.
FIRST_SEARCH_LIMIT = 12
# The search goes on until the choice is this far from its end. Chosen by judgement.
SEARCH_MARGIN = 4
# Generous bounds on the error of a loss found in single precision; closer calls are redone.
ERROR_PER_SERIES, ERROR_PER_ORDINATE = 2e-4, 2e-7


@dataclass(frozen=True)
class CriterionChoice:
    """The chosen ``k`` and the ``table`` of ``COLUMNS``, a row for each K from 1."""

    k: int
    table: Array


def choose_k(
    total: Callable[[Callable[[Periodogram], Array]], Array],
    counts: Array,
    criterion: str,
    limit: int,
    exhaustive: bool,
) -> CriterionChoice:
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
    return CriterionChoice(int(table[:, column].argmin()) + 1, table)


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
    return criteria_table(loss.sum(axis=0), k, counts, gcv)
