"""Run the cluster-mass test on a fit: its grid, its parts and its threshold."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..basis.axes import POINTS_PER_FUNCTION, Basis, Interval
from ..inference.choice import respected_groups
from ..inference.core import Inference
from ..inference.flip_tests import flip_test_of
from ..inference.hypothesis.cluster_mass import Cluster, cluster_test, pointwise_threshold
from ..inference.hypothesis.sign_flip_test import Contrasts


@dataclass(frozen=True)
class Clusters:
    """The ``clusters`` above a ``threshold``, on a grid with these ``points`` by dimension.

    Their parts count among those that were ``tested`` (parts,), under so many ``flips``.
    """

    clusters: list[Cluster]
    threshold: float
    points: dict[str, Array]
    tested: Array
    flips: int


def find_clusters(
    inference: Inference, rows: Array, neighbours: Array, threshold: float | None
) -> Clusters | None:
    """Test the curves of ``rows`` (q, Q), joining parts that are ``neighbours`` (parts, parts).

    There is no result if no part can be tested.
    """
    fit, basis = inference.fit, inference.stage1.basis.part
    if fit.ols is None:
        raise ValueError("clusters needs least squares, and so more recordings or fewer columns.")
    if fit.data.groups is not None and respected_groups(fit) is None:
        raise ValueError(
            "clusters flips the signs of each person's recordings together, but "
            f"cov_type={fit.cov_type!r} ignores groups=. Fit with cov_type='cluster'."
        )
    flips, parts, runner = inference.flips, inference.parts, inference.runner

    def contrasts_of(i: int) -> Contrasts | None:
        test, present = flip_test_of(parts[i].stage1, parts[i].fit), fit.data.present[:, i]
        return None if test is None else test.contrasts(rows, 0.0, flips.take(present))

    by_part = list(runner.map(contrasts_of, range(len(parts)), "Contrasts"))
    tested = np.array([contrasts is not None for contrasts in by_part])
    testable = [contrasts for contrasts in by_part if contrasts is not None]
    if not testable:
        return None
    if threshold is None:
        threshold = pointwise_threshold(testable)
    points, count = grid(basis), len(flips.signs)
    neighbours = neighbours[np.ix_(tested, tested)]
    clusters = cluster_test(testable, basis.at(points), neighbours, threshold, count, runner)
    return Clusters(clusters, float(threshold), points, tested, count)


def grid(basis: Basis) -> dict[str, Array]:
    """Return the points of one part: the default grid of a curve, or a coarser one of a surface.

    Every excluded band holds a point, so that a cluster cannot step over a narrow one.
    """
    points = {}
    for axis in basis.axes:
        assert isinstance(axis, Interval)
        along = axis.grid(POINTS_PER_FUNCTION * axis.size + 1) if basis.others else axis.points()
        for band in getattr(axis, "excluded", ()):
            low, high = np.clip(band, *axis.limits)
            if low < high and not ((along >= low) & (along <= high)).any():
                along = np.union1d(along, [(low + high) / 2])
        points[axis.dim] = along
    return points
