"""The cluster-mass test (Maris and Oostenveld 2007), under the default test's flips of sign.

Neighbouring points whose statistic passes a threshold form a cluster, and its mass is their sum.
Each is set against the heaviest cluster of every draw. The statistic is the robust t of one
contrast, whose clusters each have one sign, or the robust F of several.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..._kronecker import Kronecker
from ..._parallel import Runner
from ..._typing import Array
from ..flips.runs import Lattice, Runs, cluster_of_runs
from .evidence import TIED
from .sign_flip_test import Contrasts, equally_rare

# The level of the pointwise test that gives the default threshold, as in MNE.
POINTWISE_ALPHA = 0.05
# Draws are converted by a table of these multiples of the least F in a cluster. The conversion is
# nearly linear, and its knots are 5% apart.
TABLE = np.geomspace(1, 1e8, 380)


@dataclass(frozen=True)
class Cluster:
    """A cluster in some ``parts``, from the index ``first`` to ``last`` (axes,) of the grid."""

    parts: Array
    first: Array
    last: Array
    mass: float
    pvalue: float


def pointwise_threshold(by_part: Sequence[Contrasts]) -> float:
    """Return the critical ``|t|`` or F of a pointwise test; if the parts' differ, the median."""
    df_num, df_den = np.array([(part.df_num[0], part.df_pointwise) for part in by_part]).T
    fvalue = np.median(special.fdtri(df_num, df_den, 1 - POINTWISE_ALPHA))
    return float(np.sqrt(fvalue) if by_part[0].effect.shape[1] == 1 else fvalue)


def cluster_test(
    by_part: Sequence[Contrasts],
    at: Kronecker,
    neighbours: Array,
    threshold: float,
    flips: int,
    runner: Runner,
) -> list[Cluster]:
    """Return the clusters of the data, the heaviest first, with p-values from so many ``flips``.

    Each of the contrasts is that of one part.
    ``at`` maps a part's curve to the grid, and is NaN at points that no cluster may hold.
    ``neighbours`` (parts, parts) is symmetric.
    """
    lattice = Lattice(at.shape)
    # An effect of zero passes no threshold.
    at = Kronecker(tuple(np.nan_to_num(factor) for factor in at.factors))
    runs_of = partial(_runs, at=at, threshold=threshold, lattice=lattice)
    runs_by_part = list(runner.map(runs_of, by_part, "Clusters"))
    runs = Runs.joined(runs_by_part)
    if not len(runs.mass):
        return []
    parts = np.repeat(np.arange(len(by_part)), [len(some.mass) for some in runs_by_part])
    cluster_of = cluster_of_runs(runs_by_part, neighbours, lattice)
    masses = np.bincount(cluster_of, runs.mass)
    draws, negative, first = lattice.locate(runs.first)
    heaviest = np.zeros(1 + flips)
    np.maximum.at(heaviest, draws, masses[cluster_of])

    clusters, observed = [], np.flatnonzero(draws == 0)
    for label in np.unique(cluster_of[observed]):
        members, mass = observed[cluster_of[observed] == label], float(masses[label])
        last = lattice.locate(runs.last[members])[2]
        cluster = Cluster(
            parts=np.unique(parts[members]),
            first=first[:, members].min(axis=1),
            last=last.max(axis=1),
            mass=-mass if negative[members[0]] else mass,
            # The data count as one of the draws.
            pvalue=float(np.mean(heaviest >= mass * (1 - TIED))),
        )
        clusters.append(cluster)
    return sorted(clusters, key=lambda cluster: -abs(cluster.mass))


def _runs(contrasts: Contrasts, at: Kronecker, threshold: float, lattice: Lattice) -> Runs:
    """Return one part's runs above the threshold: the data's as draw 0, and then the flips'."""
    is_t = contrasts.effect.shape[1] == 1
    curve = slice(int(np.prod([factor.shape[1] for factor in at.factors])))
    # The draws leave out the other covariates, and so have more degrees of freedom. Each of their
    # values is replaced by the one that is as rare in the data.
    in_data = TABLE * (threshold**2 if is_t else threshold)
    in_draws = equally_rare(in_data, contrasts.df_num, contrasts.df_den, contrasts.df_wild)
    drawn = ((effect, variance) for *_, effect, variance in contrasts.wild.effects(curve, [at]))
    pieces, done = [], 0
    for (effect,), (variance,) in itertools.chain([contrasts.observed(curve, at)], drawn):
        is_data = done == 0
        fvalues = np.einsum("qfb,qfb->fb", effect, effect) / variance
        above = fvalues > float(in_data[0] if is_data else in_draws[0])
        draws, points = np.divmod(np.flatnonzero(above.T), len(at))
        values = fvalues[points, draws]
        if not is_data:
            values = np.interp(values, in_draws, in_data)
        negative = (effect[0, points, draws] < 0) & is_t
        numbers = lattice.number(done + draws, negative, points)
        pieces.append(Runs.of(numbers, np.sqrt(values) if is_t else values))
        done += variance.shape[1]
    return Runs.joined(pieces)
