"""What a check has found, and whether that goes with a covariate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._checks import listing
from .._typing import Array
from ..inputs.study import Study

# Something goes with a term if chance gives any term so close a link in one study of a hundred,
LINK_LEVEL = 0.01
# and the term explains this share of it, so that a large study does not report every faint link.
# Both were chosen by judgement.
LINK_SHARE = 0.1
# Of many kinds, such as channel names, the most frequent are tested. This bounds the work.
MOST_KINDS = 10


class Concern(NamedTuple):
    """A ``finding`` and its ``remedy``, with ``values`` (N,) that tell the recordings apart.

    ``terms`` are those that a check has found it to go with, by a test of its own.
    """

    finding: str
    remedy: str
    values: Array
    terms: Sequence[str] = ()

    def linked(self, study: Study) -> "Concern":
        """Add the terms that the values go with: numbers by their ranks, and text by kind."""
        series = pd.Series(self.values)
        if self.values.dtype.kind in "biuf":
            y = self.values[:, None].astype(float)
        else:
            kinds = series.value_counts().index[:MOST_KINDS]
            y = np.column_stack([np.where(series.isna(), np.nan, series == one) for one in kinds])
        terms = [*self.terms, *(link.term for link in links(y, study))]
        return self._replace(terms=list(dict.fromkeys(terms)))

    @property
    def text(self) -> str:
        """The finding, its terms and its remedy, written out."""
        link = f" This goes with {listing(self.terms)}, so it can be mistaken for an effect."
        return f"{self.finding}{link if self.terms else ''} {self.remedy}"


class Link(NamedTuple):
    """A ``term``, an orthonormal ``basis`` (N, rank) of it, and the ``columns`` that go with it."""

    term: str
    basis: Array
    columns: Array

    def fitted(self, y: Array) -> Array:
        """Return what the term predicts of ``y`` (N, M), which may have NaN."""
        mean = pd.DataFrame(y).mean().to_numpy()
        return mean + self.basis @ (self.basis.T @ np.nan_to_num(y - mean))


def worst_first(labels: pd.Index, mask: Array, size: Array) -> str:
    """List the subjects in ``mask`` (N,), by falling ``size`` (N,)."""
    return listing(labels[mask][np.argsort(-size[mask], kind="stable")])


def links(y: Array, study: Study) -> list[Link]:
    """Find the terms that go with columns of ``y`` (N, M), in which NaN is no evidence.

    Each term is tested alone, by the F test of a regression of ranks on its columns, with
    Bonferroni's correction. If rows come in groups, a term that varies within them is tested
    there, and any other on their means.
    """
    varied = np.flatnonzero(np.fmax.reduce(y) > np.fmin.reduce(y))
    if not len(varied):
        return []
    ranks = pd.DataFrame(y[:, varied]).rank()
    centred = (ranks - ranks.mean()).fillna(0).to_numpy()
    found, terms = [], study.design.term_columns
    for term, columns in terms.items():
        x = study.design.matrix[:, columns]
        x = x[:, np.ptp(x, axis=0) > 0]
        if not x.size:
            continue
        x = (x - x.mean(axis=0)) / np.ptp(x, axis=0)
        tested_x, tested_y, freedom = _stratum(x, centred, study)
        basis = linalg.orth(tested_x)
        rank, totals = basis.shape[1], np.sum(tested_y**2, axis=0)
        share = np.minimum(np.sum((basis.T @ tested_y) ** 2, axis=0) / np.maximum(totals, 1e-9), 1)
        pvalues = special.betainc((freedom - rank) / 2, rank / 2, 1 - share)
        is_linked = (share > LINK_SHARE) & (pvalues < LINK_LEVEL / len(terms) / len(varied))
        if freedom > rank and is_linked.any():
            found.append(Link(term, linalg.orth(x), varied[is_linked]))
    return found


def _stratum(x: Array, y: Array, study: Study) -> tuple[Array, Array, int]:
    """Return what to test of centred ``x`` and ``y`` (N, ...), and its degrees of freedom."""
    if study.groups is None:
        return x, y, len(x) - 1
    codes = study.groups.codes
    x_means, y_means = (pd.DataFrame(part).groupby(codes).mean().to_numpy() for part in (x, y))
    # A covariate such as age at each visit varies within groups, but far more between them.
    if np.sum((x - x_means[codes]) ** 2) > LINK_SHARE * np.sum(x**2):
        return x - x_means[codes], y - y_means[codes], len(x) - len(x_means)
    return x_means - x_means.mean(axis=0), y_means - y_means.mean(axis=0), len(x_means) - 1
