"""What a check has found, and whether that goes with a covariate."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._checks import listing
from .._typing import Array
from ..inputs.design.matrix import Design

# Something goes with a term if chance gives any term so close a link in one study of a hundred,
LINK_LEVEL = 0.01
# and the term explains this share of it, so that a large study does not report every faint link.
LINK_SHARE = 0.1
# Of many kinds, such as channel names, the most frequent are tested. This bounds the work.
MOST_KINDS = 10


class Concern(NamedTuple):
    """A ``finding`` and its ``remedy``, with ``values`` (N,) that tell the recordings apart."""

    finding: str
    remedy: str
    values: Array

    def text(self, terms: list[str]) -> str:
        """Write it out, with the ``terms`` that it goes with."""
        link = f" This goes with {listing(terms)}, and can pass for its effect." if terms else ""
        return f"{self.finding}{link} {self.remedy}"


def worst_first(labels: pd.Index, mask: Array, size: Array) -> str:
    """List the subjects in ``mask`` (N,), by falling ``size`` (N,)."""
    return listing(labels[mask][np.argsort(-size[mask], kind="stable")])


def linked_terms(values: Array, design: Design) -> list[str]:
    """Return the terms that ``values`` (N,) go with: numbers by their ranks, and text by kind.

    Each term is tested alone, by the F test of a regression on its columns.
    """
    series = pd.Series(values).dropna()
    if series.nunique() < 2:
        return []
    if values.dtype.kind in "biuf":
        y = series.rank().to_numpy()[:, None]
    else:
        kinds = series.value_counts().index[:MOST_KINDS]
        y = np.column_stack([series == kind for kind in kinds]).astype(float)
    y = y - y.mean(axis=0)
    matrix, terms = design.matrix[series.index], design.term_columns
    linked = []
    for term, columns in terms.items():
        x = matrix[:, columns] - matrix[:, columns].mean(axis=0)
        x = x[:, np.ptp(x, axis=0) > 0]
        if not x.size:
            continue
        x /= np.abs(x).max(axis=0)
        coefs, _, rank, _ = np.linalg.lstsq(x, y, rcond=None)
        share = min((np.sum((x @ coefs) ** 2, axis=0) / np.sum(y**2, axis=0)).max(), 1)
        pvalue = special.betainc((len(y) - 1 - rank) / 2, rank / 2, 1 - share)
        if len(y) > rank + 1 and share > LINK_SHARE and pvalue < LINK_LEVEL / len(terms):
            linked.append(term)
    return linked
