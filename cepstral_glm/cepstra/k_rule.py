"""Choose K for a whole study: keep the detail that the sample, taken together, can see."""

from dataclasses import dataclass

import numpy as np

from .._parallel import in_batches
from .._typing import Array
from ..inputs.study import Study

# The paper's AIC charges 2 for a coefficient that lowers the Whittle loss by t^2 / 2.
AIC_PENALTY = 4
# The constants of the study's rule were set on the spectra of benchmarks/spectra.py, with other
# seeds. Akaike's charge of 2 keeps a faint, narrow peak in 69% of studies, and this in 82%; with
# 1.5, chance gives 6% of null studies a K above 30. No script repeats that tuning, or the figures
# for other values that are quoted here and below. benchmarks/resolution.py measures the coverage of
# the rule as it stands.
STUDY_PENALTY = 1.75
# An effect has about the detail of the spectrum, so the mean spectrum's evidence counts too.
# Without it, bands cover a weak alpha effect in 40% of studies; twice as much lets the fine
# structure of real EEG's mean spectrum raise K by half.
MEAN_SPECTRUM_WEIGHT = 1 / 16
# Without this, a walk of chance gains raises the error on the paper's Example 2 by 35 to 50%.
LOG_PENALTY = 4
# A sum of terms chi^2_1 - 1.75 ever passes h with a chance under exp(-h / 3) (Lundberg's bound),
# so one of J effects passes 6 log J with a chance under 1 / J.
MULTIPLICITY_PENALTY = 6
# AIC stops where detail sinks into the noise, and a band needs what is left to be negligible.
# With 1.25, bands cover "walking" in 90% of studies, and with this factor in 94%.
UNDERSMOOTHING = 1.4


@dataclass(frozen=True)
class Resolution:
    """The study's ``k``, the minimum ``seen`` of its criterion, and the K of a ``single`` series.

    By K, ``criterion`` is the one whose minimum was taken, and ``explained`` the summed
    t^2 of all series, each against its own noise.
    """

    k: int
    seen: int
    single: int
    criterion: Array
    explained: Array


@dataclass(frozen=True)
class TermWeights:
    """The weights over subjects (N, q) of the grand mean and of each term, and the ``span``.

    Each term's columns are made orthonormal, and orthogonal to all terms that do not contain it,
    so that no coding, unit or order matters. ``span`` is an orthonormal basis of the design.
    """

    weights: list[Array]
    span: Array
    groups: Array | None

    @classmethod
    def of(cls, study: Study) -> "TermWeights":
        """Read a study's design. With too many columns to adjust for, each term stands alone."""
        design, n = study.design, len(study.labels)
        mean = np.full((n, 1), n**-0.5)
        if design.intercept is None:
            x = design.matrix.astype(float)
        else:
            x = design.matrix - design.matrix.mean(axis=0)
            x[:, design.intercept] = 1
        x /= np.linalg.norm(x, axis=0)
        terms = {
            term: columns
            for term, columns in design.term_columns.items()
            if list(columns) != [design.intercept]
        }
        groups = None if study.groups is None else study.groups.codes
        if x.shape[1] >= n:
            unadjusted = [np.linalg.qr(x[:, columns])[0] for columns in terms.values()]
            return cls([mean, *unadjusted], mean, groups)
        factors = {term: set(term.split(":")) for term in terms}
        # Column j of pinv(X)' holds the subjects' weights in the least-squares coefficient j. It
        # is computed once for each set of interactions that is dropped from X.
        duals: dict[tuple[int, ...], Array] = {}
        weights = [mean]
        for term, columns in terms.items():
            containing = [c for other, c in terms.items() if factors[term] < factors[other]]
            dropped = tuple(int(i) for c in containing for i in c)
            kept = np.delete(np.arange(x.shape[1]), dropped)
            if dropped not in duals:
                duals[dropped] = np.linalg.pinv(x[:, kept]).T
            weights.append(np.linalg.qr(duals[dropped][:, np.isin(kept, columns)])[0])
        return cls(weights, np.linalg.qr(x)[0], groups)

    def t_values(self, scores: Array, noise: Array) -> list[Array]:
        """Return ``w'Y / se`` (q, curves, K) of scores Y (N, curves, K), for each term's w.

        The variance is the sandwich estimate, but no less than stage 1's ``noise`` (N, K) implies.
        """
        shape, scores = scores.shape[1:], scores.reshape(len(scores), -1)
        resid = self.span @ (self.span.T @ scores)
        np.subtract(scores, resid, out=resid)
        inflation = 1 / np.maximum(1 - (self.span**2).sum(axis=1), 1e-9)  # as in HC2
        # All terms go into each product, so that the scores are read once.
        weights, sizes = np.hstack(self.weights), np.array([w.shape[1] for w in self.weights])
        shares = np.array([(w**2).mean(axis=1) for w in self.weights])
        if self.groups is None:
            variances = (shares * inflation) @ np.square(resid, out=resid)
        else:
            squares = [self._group_squares(w * np.sqrt(inflation), resid) for w in weights.T]
            variances = np.add.reduceat(squares, np.cumsum(sizes) - sizes) / sizes[:, None]
        errors = np.sqrt(np.maximum(variances.reshape(-1, *shape), (shares @ noise)[:, None]))
        effects = np.split((weights.T @ scores).reshape(-1, *shape), np.cumsum(sizes)[:-1])
        return [effect / error for effect, error in zip(effects, errors, strict=True)]

    def _group_squares(self, weights: Array, resid: Array) -> Array:
        """Return ``sum_g (sum_(i in g) w_i e_i)^2`` (M,) of ``weights`` (N,), ``resid`` (N, M)."""
        from scipy.sparse import csc_array

        sums = csc_array((weights, self.groups, np.arange(len(weights) + 1))) @ resid
        return np.einsum("gm,gm->m", sums, sums)


def mean_filled(scores: Array) -> Array:
    """Give a recording that lacks a curve the mean of the others, which shows no effect.

    ``scores`` and the result are (N, curves, K).
    """
    absent = np.isnan(scores[..., :1])
    return np.where(absent, np.nanmean(scores, axis=0), scores) if absent.any() else scores


def choose_resolution(scores: Array, noise: Array, term_weights: TermWeights) -> Resolution:
    """Choose K from ``scores`` (N, curves, limit), which have the variance ``noise`` (N, limit).

    Each of the J effects, a term's in one curve, has the t values t_k and the criterion::

        AIC(K) = sum_(0 < k < K) (1.75 - t_k^2 - t0_k^2 / 16) + 4 log K

    where t0^2 is that of the mean spectrum, averaged over the curves. The study takes the minimum
    of their mean, or a later one of any effect that gains over ``6 log J`` by it. K is 1.4 times
    that, and no less than the paper's AIC gives a single series. Without covariates, the mean is
    the one term.
    """
    n, curves, limit = scores.shape
    # A few curves at a time, since residuals and squares are each as large as the scores.
    batches = [scores[:, some] for some in in_batches(curves, n * limit)]
    t_by_batch = [term_weights.t_values(mean_filled(batch), noise) for batch in batches]
    mean, *by_term = (np.hstack(t) for t in zip(*t_by_batch, strict=True))
    squares = np.vstack([_as_one_column(t) for t in by_term or [mean]])
    charges = STUDY_PENALTY - squares - MEAN_SPECTRUM_WEIGHT * (mean[0] ** 2).mean(axis=0)
    charges[:, 0] = 0  # the level is always kept, and depends on the unit
    criteria = np.cumsum(charges, axis=1) + LOG_PENALTY * np.log(np.arange(1, limit + 1))
    criterion = criteria.mean(axis=0)
    gains = criteria[:, criterion.argmin()] - criteria.min(axis=1)
    for of_effect in criteria[gains > MULTIPLICITY_PENALTY * np.log(len(criteria))]:
        if of_effect.argmin() > criterion.argmin():
            criterion = of_effect
    seen = int(criterion.argmin()) + 1

    present = ~np.isnan(scores[..., 0])
    by_recording = np.einsum("nck,nck->nk", scores, scores)
    for row in np.flatnonzero(~present.all(axis=1)):
        by_recording[row] = (scores[row, present[row]] ** 2).sum(axis=0)
    explained = (by_recording / noise).sum(axis=0)
    explained[0] = 0
    single = int(np.cumsum(explained / (n * curves) - AIC_PENALTY).argmax()) + 1
    k = min(max(int(UNDERSMOOTHING * seen + 0.5), single), limit)
    return Resolution(k, seen, single, criterion, np.cumsum(explained))


def _as_one_column(t: Array) -> Array:
    """Give the chi^2_q of a term's t values (q, ...) the mean and the variance of a chi^2_1.

    The result (...) is ``1 + (sum t^2 - q) / sqrt(q)``.
    """
    return 1 + ((t**2).sum(axis=0) - len(t)) / np.sqrt(len(t))
