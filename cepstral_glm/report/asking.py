"""Turn the arguments of ``marginal_means``, ``pairwise`` and ``comparisons`` into a Question."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._checks import encodable, listing, plain, suggest
from .._typing import Array
from ..inputs.design.grid import Margins, margins
from ..inputs.design.matrix import Design
from .analysis import Analysis
from .question import Question
from .requests import parse_constraint
from .wording import in_words, is_clear_level

# A difference of means whose weights are all below this share of the means' own is rounding.
ROUNDING = 1e-10


def design_of(analysis: Analysis, call: str) -> Design:
    """Return the fit's design, unless an earlier ``at`` or ``by`` would seem to carry over."""
    if analysis.asked:
        raise ValueError(
            f"These results are {analysis.asked.kind} already. Call {call}() on the fit itself, "
            "with any by= and at=, or combine these rows with comparisons()."
        )
    return analysis.study.design


def marginal_means(
    design: Design, factors: Any, by: Any, at: Any, caller: Mapping[str, Any]
) -> Question:
    """Ask for the spectrum at each combination of levels."""
    factors, by, found = _margins(design, factors, by, at, caller)
    names = [
        ", ".join([_cell_name(factors, cell), *stratum])
        for stratum in _strata(found, by)
        for cell in _cells(found, factors)
    ]
    return _family(found.rows, names, "means", f"Marginal means of {_how(factors, by, found)}.")


def pairwise(
    design: Design, factors: Any, by: Any, at: Any, reference: Any, caller: Mapping[str, Any]
) -> Question:
    """Ask for the differences of marginal means, within each combination of the ``by`` levels."""
    factors, by, found = _margins(design, factors, by, at, caller)
    cells = _cells(found, factors)
    if len(cells) < 2:
        raise ValueError(f"{listing(factors)} needs two or more levels to compare.")
    pairs = list(itertools.combinations(range(len(cells)), 2))
    if reference is not None:
        first = _position(reference, cells, factors)
        pairs = [(first, other) for other in range(len(cells)) if other != first]

    rows, names = [], []
    by_stratum = found.rows.reshape(-1, len(cells), found.rows.shape[1])
    for stratum, means in zip(_strata(found, by), by_stratum, strict=True):
        for first, second in pairs:
            names.append(", ".join([_pair_name(factors, cells[second], cells[first]), *stratum]))
            rows.append(_difference(means[second], means[first], names[-1]))
    description = f"Differences between the marginal means of {_how(factors, by, found)}."
    return _family(np.array(rows), names, "comparisons", description)


def comparisons(shown: Question, constraints: Any) -> Question:
    """Ask for named combinations of the rows that are ``shown``."""
    if not isinstance(constraints, Mapping) or not constraints:
        raise TypeError(
            "constraints must be a dict of names and contrasts, such as "
            f"{{'per decade': '10 * age'}}; got {constraints!r}."
        )
    rows = []
    for name, constraint in constraints.items():
        if not isinstance(name, str):
            raise TypeError(f"A comparison's name must be text; got {name!r}.")
        try:
            weights, levels, _ = parse_constraint(constraint, list(shown.columns))
        except ValueError as error:
            raise ValueError(f"Comparison {name!r}: {error}") from None
        if len(weights) > 1:
            raise ValueError(
                f"Comparison {name!r} has {len(weights)} constraints. Give each its own name, or "
                "test them together with wald_test()."
            )
        if levels.any():
            raise ValueError(
                f"Comparison {name!r} is set against a constant, but one constant cannot apply to "
                "curves, peaks and exponents alike. Leave it out, or use contrast()."
            )
        adds, subtracts = np.maximum(weights[0], 0), np.maximum(-weights[0], 0)
        rows.append(_difference(adds @ shown.rows, subtracts @ shown.rows, name))
    return _family(np.array(rows), list(constraints), "comparisons", "")


def _family(
    rows: Array, names: Sequence[str], kind: Literal["means", "comparisons"], description: str
) -> Question:
    names = tuple(map(encodable, names))
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(f"Several rows would be named {listing(repeated)}; rename those levels.")
    return Question(rows, names, names, kind, description=encodable(description))


def _difference(first: Array, second: Array, name: str) -> Array:
    """Subtract two design rows (Q,), with exact zeros where they agree."""
    row = first - second
    row[np.abs(row) <= ROUNDING * np.maximum(np.abs(first), np.abs(second))] = 0
    if not row.any():
        raise ValueError(f"The formula makes {name!r} zero, whatever the data.")
    return row


def _margins(
    design: Design, factors: Any, by: Any, at: Any, caller: Mapping[str, Any]
) -> tuple[list[str], list[str], Margins]:
    """Read the names of the factors and of ``by``, and find their means, ``by`` varying slowest."""
    factors, by = _names(factors), _names(by)
    if not factors or len({*factors, *by}) < len(factors) + len(by):
        raise ValueError(f"Name one factor at least, and each once; got {factors} and by={by}.")
    if at is not None and not isinstance(at, Mapping):
        raise TypeError(f"at must be a dict such as {{'age': [40, 60]}}; got {at!r}.")
    return factors, by, margins(design, [*by, *factors], at or {}, caller)


def _names(given: Any) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def _cells(found: Margins, names: list[str]) -> list[tuple[Any, ...]]:
    return list(itertools.product(*(found.levels[name] for name in names)))


def _position(reference: Any, cells: list[tuple[Any, ...]], factors: list[str]) -> int:
    """Find the reference: a level, or for several factors a level of each."""
    is_cell = len(factors) > 1 and isinstance(reference, tuple | list)
    cell = tuple(reference) if is_cell else (reference,)
    if cell not in cells:
        known = cells if len(factors) > 1 else [level for (level,) in cells]
        raise ValueError(
            f"The reference {reference!r} is not a level of {listing(factors)}. "
            f"{suggest(reference, known)}"
        )
    return cells.index(cell)


# Names of the rows


def _text(level: Any) -> str:
    is_fraction = isinstance(level, numbers.Real) and not isinstance(level, numbers.Integral)
    return f"{level:.10g}" if is_fraction else str(plain(level))


def _strata(found: Margins, by: list[str]) -> list[list[str]]:
    """Name the levels of each combination of ``by``, as in "eyes closed"."""
    return [
        [f"{name} {_text(level)}" for name, level in zip(by, cell, strict=True)]
        for cell in _cells(found, by)
    ]


def _cell_name(factors: list[str], cell: tuple[Any, ...]) -> str:
    """Write "ALS" or "age 60", and further factors as in "ALS, eyes closed"."""
    parts = [f"{name} {_text(level)}" for name, level in zip(factors, cell, strict=True)]
    if is_clear_level(_text(cell[0])):
        parts[0] = _text(cell[0])
    return ", ".join(parts)


def _pair_name(factors: list[str], cell: tuple[Any, ...], reference: tuple[Any, ...]) -> str:
    """Write "ALS vs control" or "age 60 vs 40", for the first less the second."""
    if len(factors) > 1:
        return f"({_cell_name(factors, cell)}) vs ({_cell_name(factors, reference)})"
    levels = _text(cell[0]), _text(reference[0])
    name = " vs ".join(levels)
    return name if all(map(is_clear_level, levels)) else f"{factors[0]} {name}"


def _how(factors: list[str], by: list[str], found: Margins) -> str:
    """Say which means these are, and what became of the other covariates."""
    parts = [in_words(factors) + (f" at each level of {in_words(by)}" if by else "")]
    if found.averaged:
        parts.append(
            f"averaged with equal weights over the levels of {in_words([*found.averaged])}"
        )
    held = [
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {_text(value)}"
        for name, value in found.held.items()
        if not np.ndim(value) and name != "Intercept"
    ]
    if held:
        parts.append(f"at {in_words(held)}")
    return ", ".join(parts)
