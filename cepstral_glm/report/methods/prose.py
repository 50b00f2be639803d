"""How the paragraph writes numbers, names and lists."""

import re
from collections.abc import Iterable
from typing import Any

from ...inputs.study import Study
from ..wording import in_words


def exact(value: float) -> str:
    """Write an option so that it can be given again.

    No rounding is safe: a range that ends a hair below half the rate has another basis.
    """
    return repr(float(value)).removesuffix(".0")


def time_unit(freq_unit: str) -> str | None:
    """Return the unit of time, in the plural, that a unit of frequency implies; None if unknown."""
    if freq_unit == "Hz":
        return "s"
    match = re.fullmatch(r"(?:(?:cycles? )?per |(?:cycles?|1) ?/ ?)([a-z]+)", freq_unit)
    if match is None or match[1] == "sample":
        return None
    is_symbol = match[1] in ("s", "ms", "sec", "min", "h", "hr", "d")
    return match[1] if is_symbol else f"{match[1].removesuffix('s')}s"


def in_time(durations: Iterable[float], freq_unit: str) -> str:
    """Write the range of some durations in brackets, as in " (30 to 60 s)", if it has a unit."""
    unit, values = time_unit(freq_unit), sorted(durations)
    if unit is None:
        return ""
    ends = [f"{end:.0f}" if end >= 1000 else f"{end:.4g}" for end in (values[0], values[-1])]
    text = " to ".join(dict.fromkeys(ends))
    if text == "1" and len(unit) > 3:
        unit = unit.removesuffix("s")
    return f" ({text} {unit})"


def percent(share: float) -> str:
    """Write a share with two significant digits."""
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def quoted(name: Any) -> str:
    """Set a user's text apart from the sentence. A label that is a number stays one."""
    return f"“{name}”" if isinstance(name, str) else str(name)


def names(labels: Iterable[Any]) -> str:
    """List users' labels."""
    return in_words(map(quoted, labels))


def grouping(study: Study) -> str:
    """Name the variable that ties recordings together, whose levels may be people or sites."""
    assert study.groups is not None
    return quoted(study.groups.name)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def were(count: int) -> str:
    """Write a count as the subject of a passive verb."""
    return "1 was" if count == 1 else f"{count} were"


def built_in_name(thing: Any) -> str | None:
    """Return the class of one of the package's families or estimators; None for a user's own."""
    kind = type(thing)
    return kind.__name__ if kind.__module__.startswith("cepstral_glm.") else None
