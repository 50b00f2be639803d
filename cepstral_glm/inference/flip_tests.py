"""Run the default, sign-flip test on every part of a fit, such as a channel, and combine them."""

from collections.abc import Callable, Sequence

import numpy as np

from .._parallel import Runner, stop_if_abandoned
from .._typing import Array
from ..basis.axes import Basis
from ..cepstra.value import Cepstra, side_by_side
from .batches import PartBatch
from .choice import respected_groups
from .errors.least_squares import LeastSquares
from .fit import Fit
from .flips.signs import Flips
from .hypothesis.evidence import Evidence, as_test, pooled, step_down
from .hypothesis.linear import CurveTest
from .hypothesis.sign_flip_test import SignFlipTest

# With so many parts, a joint test first tries whether a fifth of the flips settles it.
# Chosen by judgement.
MANY_PARTS = 8

MakeTest = Callable[[], SignFlipTest | None]
PartsEvidence = list[Evidence | None]


def flip_test_of(stage1: Cepstra, fit: Fit) -> SignFlipTest | None:
    """Set up the test of one part, or of parts that have the same recordings."""
    if fit.ols is None:
        return None
    regression, finer = flip_regression(stage1, fit)
    return SignFlipTest(regression, stage1.basis.part, finer)


def flip_regression(stage1: Cepstra, fit: Fit) -> tuple[LeastSquares, Basis | None]:
    """Regress a part's curves, any finer ones and its lines; also return the finer basis.

    Several parts are stacked.
    """
    responses, finer, parts = [fit.data.y], None, stage1.basis.parts
    if stage1.detail is not None:
        responses.append(side_by_side(stage1.detail))
        finer = stage1.basis.part.resized(stage1.detail.shape[2])
    if stage1.lines is not None:
        responses.append(side_by_side(stage1.lines.values))
    if parts > 1:
        responses = [values.reshape(len(values), parts, -1).swapaxes(0, 1) for values in responses]
    y = np.concatenate(responses, axis=-1)
    if fit.is_mixed:  # a mixed model is OLS on rows whose correlation within groups is removed
        return fit.decorrelated(y), finer
    return LeastSquares(fit.data.x, y, respected_groups(fit)), finer


class FlipTests:
    """The ``tests`` of all parts under the same ``flips``, which keeps the parts' correlation.

    Each serves the parts of one of the ``batches``. A hypothesis is that the curves of some rows
    (q, Q) equal a constant ``level``. A test is set up anew for each list of hypotheses, since its
    residuals take several times the memory of its parts' curves. The evidence is kept.
    """

    def __init__(
        self, tests: Sequence[MakeTest], batches: Sequence[PartBatch], flips: Flips, runner: Runner
    ) -> None:
        self._tests, self._batches, self._flips, self._runner = tests, batches, flips, runner
        self._parts = sum(len(batch.parts) for batch in batches)
        self._weighed: dict[tuple[bytes, float, int], PartsEvidence] = {}

    def joint(self, hypotheses: Sequence[Array], level: float) -> list[CurveTest]:
        """Test each hypothesis in all parts at once."""
        flips = self._flips.first() if self._parts >= MANY_PARTS else self._flips
        joint = [pooled(by_part) for by_part in self._evidence(hypotheses, level, flips)]
        unsettled = [i for i, evidence in enumerate(joint) if evidence and not evidence.settled]
        by_all_flips = self.by_part([hypotheses[i] for i in unsettled], level)
        for i, by_part in zip(unsettled, by_all_flips, strict=True):
            joint[i] = pooled(by_part)
        return [as_test(evidence) for evidence in joint]

    def by_set(
        self, families: Sequence[Sequence[Array]], members: Array
    ) -> list[tuple[list[CurveTest], Array]]:
        """Test each family's hypotheses in each set of parts, a row of ``members``.

        Each family also gets p-values that hold for all its hypotheses and sets.
        """
        self.by_part([rows for family in families for rows in family], 0.0)  # with one set-up
        results = []
        for family in families:
            by_set = [
                pooled([by_part[i] for i in parts])
                for by_part in self.by_part(family, 0.0)
                for parts in members
            ]
            results.append(([as_test(evidence) for evidence in by_set], step_down(by_set)))
        return results

    def by_part(self, hypotheses: Sequence[Array], level: float) -> list[PartsEvidence]:
        """Return, for each hypothesis, each part's evidence under all flips."""
        return self._evidence(hypotheses, level, self._flips)

    def _evidence(
        self, hypotheses: Sequence[Array], level: float, flips: Flips
    ) -> list[PartsEvidence]:
        """Weigh the hypotheses that are new under these flips, and return the evidence of all."""
        keys = [(rows.tobytes(), float(level), len(flips.signs)) for rows in hypotheses]
        pairs = zip(keys, hypotheses, strict=True)
        if new := {key: rows for key, rows in pairs if key not in self._weighed}:
            weighed = self._weigh(list(new.values()), level, flips)
            self._weighed.update(zip(new, weighed, strict=True))
        return [self._weighed[key] for key in keys]

    def _weigh(
        self, hypotheses: Sequence[Array], level: float, flips: Flips
    ) -> list[PartsEvidence]:
        results: list[PartsEvidence] = [[None] * self._parts for _ in hypotheses]

        def weigh_batch(i: int) -> None:
            test, batch = self._tests[i](), self._batches[i]
            if test is None:
                return
            for rows, by_part in zip(hypotheses, results, strict=True):
                stop_if_abandoned()
                of_batch = test.evidence(rows, level, flips.take(batch.rows))
                for part, evidence in zip(batch.parts, of_batch, strict=True):
                    by_part[part] = evidence

        list(self._runner.map(weigh_batch, range(len(self._tests)), "Sign-flip tests"))
        return results
