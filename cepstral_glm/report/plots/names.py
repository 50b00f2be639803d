"""Design columns under the names that a reader knows, such as "task vs rest".

Names are only parsed, never evaluated, since a loaded file's formula is not to be trusted.
"""

import ast
import re
from typing import NamedTuple

import patsy

from ..._checks import encodable, plain
from ...inputs.design.covariates import Column, is_levels
from ...inputs.design.matrix import Design
from ...inputs.design.splines import SMOOTH_CALL
from ...inputs.design.terms import expand
from ..analysis import Analysis
from ..wording import is_clear_level


class Factor(NamedTuple):
    """A factor with treatment coding: its ``name`` in the data, and its ``levels`` as text."""

    name: str
    levels: list[str]


def title_of(analysis: Analysis, column: int) -> str:
    """Return the title of a row of the question. Means and comparisons are named for readers."""
    if analysis.asked:
        return analysis.asked.columns[column]
    return column_title(analysis.study.design, column)


def column_title(design: Design, column: str | int) -> str:
    """Return the title of a design column, which is given by its name or its position.

    ``cond[T.task]`` becomes "task vs rest", and an interaction a product of such. Beside
    an interaction, a title says where the effect holds: "task vs rest, at age = 0". Whatever is not
    known to be a treatment contrast keeps patsy's name.
    """
    position = design.columns.index(column) if isinstance(column, str) else int(column)
    name = design.columns[position]
    pieces = _pieces(design, position)
    if design.side is None or position == design.intercept or not pieces:
        return name
    effects, conditions = [], []
    for code, suffix in pieces.items():
        factor = _treatment_factor(design, code)
        if factor and suffix in factor.levels:  # a column for each level, and no reference
            conditions.append(f"{factor.name} = {suffix}")
        elif factor and suffix and (reference := _reference(design, code)) is not None:
            effects.append(_comparison(design, factor, suffix.removeprefix("T."), reference))
        else:
            effects.append(code if suffix is None else f"{code}[{suffix}]")
    conditions += _held_at_zero(design, list(pieces))
    if not effects:
        return ", ".join(conditions)
    if len(effects) > 1:
        effects = [f"({effect})" if " vs " in effect else effect for effect in effects]
    title = " \N{MULTIPLICATION SIGN} ".join(effects)
    return f"{title}, at {', '.join(conditions)}" if conditions else title


def term_title(design: Design, term: str, levels: tuple[str, ...] = ()) -> str:
    """Return the title of a whole term, or of its spline at some ``levels`` such as "sex = M"."""
    codes = _codes(term)
    name = ":".join(filter(SMOOTH_CALL.search, codes)) if levels else term
    conditions = [*levels, *_held_at_zero(design, codes)]
    return f"{name}, at {', '.join(conditions)}" if conditions else name


def is_within(term: str, other: str) -> bool:
    """Whether an ``other`` term has all the factors of a term, as "a:b" has those of "a"."""
    return set(_codes(term)) <= set(_codes(other))


def covariates_in(design: Design, term: str) -> list[str]:
    """Return the columns of the data that a term mentions, bare or in ``Q()``."""
    mentioned = set()
    for code in _codes(term):
        try:
            nodes = list(ast.walk(ast.parse(code, mode="eval")))
        except (SyntaxError, ValueError):
            return []
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            match node:
                case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))]):
                    mentioned.add(name)
                case ast.Name(id=name) if node not in called:
                    mentioned.add(name)
    return [name for name in design.covariates or {} if name in mentioned]


def _codes(term: str) -> list[str]:
    """Return the code of each factor of a term."""
    if ":" not in term:
        return [term]
    try:
        return [factor.name() for factor in expand(term).rhs_termlist[-1].factors]
    except (patsy.PatsyError, ValueError):
        return [term]


def _pieces(design: Design, position: int) -> dict[str, str | None]:
    """Return what a column's name has in brackets after each factor; nothing if it lacks one."""
    codes = _codes(design.terms[position])
    pattern = ":".join(rf"{re.escape(code)}(?:\[(.*)\])?" for code in codes)
    match = re.fullmatch(pattern, design.columns[position], re.DOTALL)
    return dict(zip(codes, match.groups(), strict=True)) if match else {}


def _suffixes(design: Design, code: str) -> set[str | None]:
    """Return what follows a factor in brackets, in all columns."""
    positions = [i for i, term in enumerate(design.terms) if code in term]
    return {pieces[code] for i in positions if code in (pieces := _pieces(design, i))}


def _treatment_factor(design: Design, code: str) -> Factor | None:
    """Describe a column of levels or a comparison, bare or in ``C()`` with no other coding."""
    try:
        node = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None
    in_c = False
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[inner, *rest], keywords=keywords):
            codings = rest[:1] + [each.value for each in keywords if each.arg != "levels"]
            if any(ast.unparse(coding).split("(")[0] != "Treatment" for coding in codings):
                return None
            node, in_c = inner, True
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[ast.Compare() as comparison]):
            return Factor(f"({ast.unparse(comparison)})", ["False", "True"])
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))]):
            values = (design.covariates or {}).get(name)
            if values is not None and (in_c or is_levels(values) or values.dtype == bool):
                return Factor(name, _levels(values))
    return None


def _levels(values: Column) -> list[str]:
    return [encodable(plain(level)) for level in dict.fromkeys(values)]


def _reference(design: Design, code: str) -> str | None:
    """Return the one level of a factor that has no column, if there is just one."""
    factor = _treatment_factor(design, code)
    if factor is None:
        return None
    suffixes = _suffixes(design, code) - set(factor.levels)
    left = [level for level in factor.levels if f"T.{level}" not in suffixes]
    return left[0] if len(left) == 1 and len(suffixes) == len(factor.levels) - 1 else None


def _comparison(design: Design, factor: Factor, level: str, reference: str) -> str:
    """Write "level vs reference", after the factor's name if it would be unclear without."""
    of_others = {
        other
        for name, values in (design.covariates or {}).items()
        if name != factor.name and is_levels(values)
        for other in _levels(values)
    }
    is_clear = all(is_clear_level(text) and text not in of_others for text in (level, reference))
    return f"{level} vs {reference}" if is_clear else f"{factor.name}: {level} vs {reference}"


def _held_at_zero(design: Design, codes: list[str]) -> list[str]:
    """Say at which values of the factors that it interacts with a term has its effect."""
    partners: dict[str, None] = {}
    for term in dict.fromkeys(design.terms):
        if codes[0] in term and set(codes) < set(others := _codes(term)):
            partners |= dict.fromkeys(code for code in others if code not in codes)
    conditions = []
    for code in partners:
        factor, reference = _treatment_factor(design, code), _reference(design, code)
        if factor and reference is not None:
            conditions.append(f"{factor.name} = {reference}")
        elif _suffixes(design, code) == {None} or SMOOTH_CALL.search(code):  # numbers
            conditions.append(f"{code} = 0")
    return conditions
