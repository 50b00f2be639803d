"""Warnings about the recordings: where stage 1 is unreliable, or may itself make an effect."""

import numpy as np

from .._checks import listing
from ..basis.axes import Span
from ..exceptions import ConvergenceWarning, DataWarning, SelectionWarning
from ..inputs.study import Study
from ..quality.concerns import Concern
from ..spectra.settings import Settings
from ..spectra.value import Coverage
from .value import Cepstra

Caution = tuple[str, type[Warning]]

# Users are told if more than this share of a recording is too short for the window. A lower share
# would also warn of losses that hardly widen an interval. Chosen by judgement.
UNUSED_SHARE = 0.1
# A message lists at most so many ranges of frequency, and merges the rest into the last.
MOST_LISTED_RANGES = 4


def data_cautions(cepstra: Cepstra, study: Study, settings: Settings) -> list[Caution]:
    """Return each warning's message and category, in the order in which they are shown."""
    candidates: list[tuple[str | None, type[Warning]]] = [
        (_exact_zeros(cepstra, study), DataWarning),
        (_not_converged(cepstra, study), ConvergenceWarning),
        (_unbridged_lines(cepstra, settings), SelectionWarning),
        (filled_troughs_caution(cepstra.coverage, study, settings), DataWarning),
        (_too_short(cepstra, study, settings), DataWarning),
        (_short_epochs(cepstra, study, settings), DataWarning),
        (_lost_pairs(cepstra, study), DataWarning),
        (_leaky_troughs(cepstra, settings), DataWarning),
    ]
    return [(message, category) for message, category in candidates if message is not None]


def _exact_zeros(cepstra: Cepstra, study: Study) -> str | None:
    if cepstra.coverage.has_zeros is None or not cepstra.coverage.has_zeros.any():
        return None
    has_zeros = cepstra.coverage.has_zeros.reshape(len(study.labels), -1).any(axis=1)
    return (
        f"The periodogram of {listing(study.labels[has_zeros])} has exact zeros, as "
        "that of a periodic or noise-free series does. Its cepstrum is finite but unreliable."
    )


def _not_converged(cepstra: Cepstra, study: Study) -> str | None:
    if cepstra.likelihood is None or cepstra.likelihood.converged.all():
        return None
    converged = cepstra.likelihood.converged.all(axis=1)
    return (
        f"The Whittle fit did not converge for {listing(study.labels[~converged])}. "
        "Look for narrow lines, such as mains hum, in the spectra of these series, or lower k."
    )


def _unbridged_lines(cepstra: Cepstra, settings: Settings) -> str | None:
    if not cepstra.bridges.unbridged:
        return None
    where = listing([float(f"{line:.4g}") for line in cepstra.bridges.unbridged], 5)
    return (
        f"The spectra have narrow lines at {where} {settings.freq_unit}, "
        "which make the curves of a Whittle fit ring, and can give false effects at any "
        "frequency. Leave out k, or give resolution= in its place. The narrow lines are then "
        "reported apart from the curves."
    )


def filled_troughs_caution(coverage: Coverage, study: Study, settings: Settings) -> str | None:
    """Name any trough that the filling of gaps may have raised."""
    if not coverage.filled_troughs or coverage.filled_share is None:
        return None
    filled = (coverage.filled_share > 0).any(axis=1)
    return (
        f"The gaps of {listing(study.labels[filled], 5)} lie too close together for windows to "
        f"fit between them, so they were filled. That can raise the trough at "
        f"{_ranges_text(coverage.filled_troughs)} {settings.freq_unit}, where the spectra have "
        "little power, and the rise can be mistaken for an effect. Leave out those frequencies "
        "with freq_range or freq_exclude."
    )


def _too_short(cepstra: Cepstra, study: Study, settings: Settings) -> str | None:
    short, windowing = cepstra.coverage.too_short, cepstra.windowing
    if short is None or windowing is None or windowing.piece is None or not short.any():
        return None
    room = int((study.shapes.longest / study.shapes.rates).min())
    total = int((study.lengths / study.shapes.rates).min())
    options = f"piece={duration_value(total, settings)}"
    lacks = (
        f"the pieces of {duration_text(windowing.piece, settings)} over which windows are averaged"
    )
    if room < windowing.window or cepstra.coverage.lost_pairs is not None:
        # Coherency needs three windows end to end.
        window = room if cepstra.coverage.lost_pairs is None else room // 3
        options = f"window={duration_value(window, settings)} and {options}"
        lacks = f"the study's windows of {duration_text(windowing.window, settings)}"
    concern = Concern(
        f"The recordings {listing(study.labels[short])} are too short for {lacks}. They stay in "
        "the fit and do not change the spectra of the other recordings, but their own spectra are "
        "noisier and may be biased.",
        "Check that the result holds without them. To measure all recordings in the same way as "
        f"these short ones, at the cost of detail, pass {options}.",
        short,
    )
    return concern.linked(study).text


def _short_epochs(cepstra: Cepstra, study: Study, settings: Settings) -> str | None:
    if cepstra.coverage.used_share is None or cepstra.windowing is None:
        return None
    unused = 1 - cepstra.coverage.used_share
    short = (unused > UNUSED_SHARE) & study.complete
    if not np.any(short):
        return None
    window = duration_text(cepstra.windowing.window, settings)
    return (
        f"Up to {unused[short].max():.0%} of {listing(study.labels[short], 5)} lies in epochs "
        f"that are shorter than the window of {window}, and is not used. To use them, "
        "give a window= that fits into them."
    )


def _lost_pairs(cepstra: Cepstra, study: Study) -> str | None:
    lost = cepstra.coverage.lost_pairs
    if lost is None or not lost.any():
        return None
    return (
        f"In {listing(study.labels[lost], 5)}, the channels of some pairs are seldom present "
        "together, because of their gaps. The coherence of those pairs cannot be measured, so they "
        "are left out of those recordings."
    )


def _leaky_troughs(cepstra: Cepstra, settings: Settings) -> str | None:
    if not cepstra.coverage.leaky_troughs or cepstra.windowing is None:
        return None
    window = duration_text(cepstra.windowing.window, settings)
    return (
        f"Windows of {window} are too short for the trough at "
        f"{_ranges_text(cepstra.coverage.leaky_troughs)} {settings.freq_unit}: most of its "
        "power has leaked in from stronger frequencies, so an effect at those frequencies also "
        "appears in the trough. Leave out the trough with freq_range or freq_exclude."
    )


def _ranges_text(ranges: tuple[Span, ...]) -> str:
    if len(ranges) > MOST_LISTED_RANGES:
        listed, rest = ranges[: MOST_LISTED_RANGES - 1], ranges[MOST_LISTED_RANGES - 1 :]
        (low, _), (_, high) = rest[0], rest[-1]
        ranges = (*listed, (low, high))
    return ", ".join(f"{low:.3g} to {high:.3g}" for low, high in ranges)


def duration_value(samples: int, settings: Settings) -> str:
    """Write a duration in units of time, with enough digits to be passed back as an option."""
    texts = (f"{samples / settings.fs:.{digits}g}" for digits in range(3, 18))
    return f"{next(float(t) for t in texts if round(float(t) * settings.fs) == samples):.15g}"


def duration_text(samples: int, settings: Settings) -> str:
    """Write a duration in samples, and in the units of time that ``window=`` takes."""
    if settings.fs == 1 and settings.freq_unit != "Hz":
        return f"{samples} samples"
    unit = "s" if settings.freq_unit == "Hz" else "units of time"
    return f"{duration_value(samples, settings)} {unit} ({samples} samples)"
