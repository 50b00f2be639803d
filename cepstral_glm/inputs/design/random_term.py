"""Take a term in lme4's notation, such as ``(1 + x | id)``, out of a formula's right side."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass

import patsy

from .terms import expand

QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
LOGICAL_OR = "For a logical 'or', wrap it in I()."
# Groups are labels anyway, so these calls and bare brackets around their column change nothing.
AS_LEVELS = re.compile(r"(?:C|factor|as\.factor|as_factor|ordered)?\s*\((.*)\)")
# From ten groups on, Student's t widens an interval by 15% or less. Chosen by judgement.
ENOUGH_GROUPS = "ten"


@dataclass(frozen=True)
class RandomTerm:
    """The text ``(slopes | factor)``, in which the factor names the column of the groups."""

    slopes: str
    factor: str

    @property
    def terms(self) -> list[patsy.Term]:
        """The terms before the bar, with the intercept unless it is removed."""
        return list(expand(self.slopes).rhs_termlist)

    @property
    def column(self) -> str:
        """The column of the groups: ``id`` for ``Q("id")``, ``C(id)`` and ``factor(id)`` too."""
        name = self.factor
        while wrapped := AS_LEVELS.fullmatch(name):
            name = wrapped[1].strip()
        quoted = re.fullmatch(rf"Q\s*\(\s*({QUOTED.pattern})\s*\)", name)
        return str(ast.literal_eval(quoted[1])) if quoted else name


def split_random(left: str, right: str) -> tuple[str, RandomTerm | None]:
    """Return the fixed part of a right side, and its random term if it has one."""
    right = _without_double_brackets(right)
    spans = _bar_brackets(right)
    if not spans:
        return right, None
    fixed, found, uncorrelated = right, list[RandomTerm](), False
    for start, bar, stop in reversed(spans):
        slopes, factor = right[start + 1 : bar].strip(), right[bar + 1 : stop - 1]
        uncorrelated |= factor.startswith("|")
        found.insert(0, RandomTerm(slopes, factor.removeprefix("|").strip()))
        before, after = fixed[:start].rstrip(), fixed[stop:].strip()
        if before:
            fixed = f"{before.removesuffix('+').rstrip()} {after}".strip()
        else:
            fixed = after[1:].strip() if after.startswith("+") else f"1 {after}".strip()
    fixed = fixed or "1"
    for term in found:
        _check_term(term, left, fixed)
    if len({term.column for term in found}) > 1:
        raise ValueError(
            "The model takes one grouping factor, not crossed or nested ones such as "
            f"{found[0].factor} and {next(t.factor for t in found if t.column != found[0].column)}"
            ". Keep the term of the people, and add the other factor as a fixed term in C(). "
            f"But if people lie within that factor, and it has {ENOUGH_GROUPS} levels or more or a "
            "covariate is constant within each, keep only the term of the outer factor."
        )
    if uncorrelated or len(found) > 1:
        terms = list(dict.fromkeys(term for random in found for term in random.terms))
        raise ValueError(
            "The random curves of one factor go in a single term with a single '|'; they cannot be "
            f"declared uncorrelated. Write: {formula_with(left, fixed, terms, found[0].factor)}"
        )
    return fixed, found[0]


def _without_double_brackets(right: str) -> str:
    """Turn ``((1 | id))`` into ``(1 | id)``, and leave the brackets of calls alone."""
    text = QUOTED.sub(lambda match: "_" * len(match[0]), right)
    opened, closing = [], {}
    for position, character in enumerate(text):
        if character == "(":
            opened.append(position)
        elif character == ")" and opened:
            closing[opened.pop()] = position
        elif character == ")" and "|" in text:
            raise ValueError(
                f"A ')' in {right!r} has no '(' before it. Write a random term as in (1 | id)."
            )
    if opened and "|" in text:
        raise ValueError(f"The bracket of {right[opened[0] :]!r} is never closed. Add a ')'.")
    spare = set()
    for start, stop in closing.items():
        inside = text[start + 1 : stop]
        inner_start, inner_stop = stop - len(inside.lstrip()), start + len(inside.rstrip())
        is_call = re.search(r"[\w)\]]", text[:start].rstrip()[-1:])
        if "|" in inside and closing.get(inner_start) == inner_stop and not is_call:
            spare |= {start, stop}
    return "".join(character for place, character in enumerate(right) if place not in spare)


def _bar_brackets(right: str) -> list[tuple[int, int, int]]:
    """Return the start, the first bar and the stop of each random term.

    A bar in quotes, or within the brackets of a call or an index, is Python's and is passed over.
    """
    text = QUOTED.sub(lambda match: "_" * len(match[0]), right)
    opened: list[tuple[int, bool]] = []  # each open bracket's position, and whether it is Python's
    spans, bar = [], None
    for position, character in enumerate(text):
        if character in "([{":
            is_call = re.search(r"[\w)\]]", text[:position].rstrip()[-1:]) is not None
            opened.append((position, is_call or character != "("))
        elif character == "|" and not any(is_python for _, is_python in opened):
            if len(opened) != 1:
                raise _misplaced()
            if bar is None:
                bar = position
            elif position != bar + 1:
                raise _misplaced()
        elif character in ")]}" and opened:
            start, _ = opened.pop()
            if bar is not None and not opened:
                before, after = text[:start].rstrip()[-1:], text[position + 1 :].lstrip()[:1]
                if before not in ("", "+") or after not in ("", "+", "-"):
                    raise _misplaced()
                spans.append((start, bar, position + 1))
                bar = None
    if bar is not None:
        raise _misplaced()
    return spans


def _misplaced() -> ValueError:
    return ValueError(
        "A random term has one '|' and brackets of its own, and is added to the other terms, as in "
        "'y ~ x + (1 | id)'. It cannot be part of an interaction: for an effect of x that differs "
        f"between people, write 'y ~ x + (1 + x | id)'. {LOGICAL_OR}"
    )


def _check_term(term: RandomTerm, left: str, fixed: str) -> None:
    """Refuse a term in which nothing varies, or whose factor is more than one column."""
    written = f"({term.slopes} | {term.factor})"
    if not term.factor:
        raise ValueError(
            f"{written} needs the column that identifies the person after the '|', as in (1 | id)."
        )
    if len(listed := _split_at_commas(term.slopes)) > 1:
        raise ValueError(
            f"The terms before the '|' of {written} are joined by '+', not by commas. Write: "
            f"({' + '.join(filter(None, listed))} | {term.factor})"
        )
    if not term.slopes or not term.terms:
        raise ValueError(
            f"Nothing varies in {written}. For a curve per person, write (1 | {term.factor})."
        )
    unquoted = QUOTED.sub(lambda match: "_" * len(match[0]), term.factor)
    if "/" in unquoted:
        cuts = [match.start() for match in re.finditer("/", unquoted + "/")]
        outer, inner = term.factor[: cuts[0]].strip(), term.factor[cuts[0] + 1 : cuts[1]].strip()
        raise ValueError(
            f"The model takes one grouping factor, not nested ones as in {written}. If {outer} has "
            f"{ENOUGH_GROUPS} levels or more, or a covariate is constant within each, keep the "
            f"outer one, as ({term.slopes} | {outer}). With fewer levels that loses most of the "
            f"statistical power, so make {outer} a fixed term. Check that no label of {inner} is "
            f"used in more than one {outer}, and write: "
            f"{formula_with(left, _with_factor(fixed, outer), term.terms, inner)}"
        )
    if re.search(r"[:*+,]", unquoted):
        raise ValueError(
            f"The model takes one grouping factor, which must be one column, unlike in {written}. "
            "To treat each combination as one person, add a column that joins the labels, such as "
            "data['a'].astype(str) + '/' + data['b'].astype(str), and name it after the '|'."
        )


def _split_at_commas(text: str) -> list[str]:
    """Split at the commas that are in neither quotes nor brackets."""
    parts, start, depth = [], 0, 0
    for place, character in enumerate(QUOTED.sub(lambda match: "_" * len(match[0]), text)):
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            parts.append(text[start:place].strip())
            start = place + 1
    return [*parts, text[start:].strip()]


def _with_factor(fixed: str, factor: str) -> str:
    """Add a factor to the fixed terms, unless it is one of them."""
    column = RandomTerm("1", factor).column
    mains = [term.factors[0].code for term in expand(fixed).rhs_termlist if len(term.factors) == 1]
    if column in map(_subject_of, mains):
        return fixed
    term = f"C({column})" if column.isidentifier() else f'C(Q("{column}"))'
    return term if fixed == "1" else f"{fixed} + {term}"


def bracket(terms: Sequence[patsy.Term], factor: str) -> str:
    """Write the random term of these terms."""
    slopes = [term.name() for term in terms if term.factors]
    intercept = "1" if patsy.INTERCEPT in terms or not slopes else "0"
    return f"({' + '.join([intercept, *slopes])} | {factor})"


def formula_with(left: str, fixed: str, terms: Sequence[patsy.Term], factor: str) -> str:
    """Write a formula with these random terms, each of which is a fixed term too.

    A covariate is spelt as in the fixed part, since ``x`` beside ``center(x)`` would be collinear.
    """
    fixed_terms = expand(fixed).rhs_termlist
    known = [part for term in fixed_terms for part in term.factors]

    def respelt(part: patsy.EvalFactor) -> patsy.EvalFactor:
        alike = (other for other in known if _subject_of(other.code) == _subject_of(part.code))
        return part if part in known else next(alike, part)

    terms = list(dict.fromkeys(patsy.Term(map(respelt, term.factors)) for term in terms))
    added = [term.name() for term in terms if term.factors and term not in fixed_terms]
    kept = [] if fixed == "1" else [fixed]
    return f"{left} ~ {' + '.join([*kept, *added, bracket(terms, factor)])}".strip()


def _subject_of(code: str) -> str:
    """Return what a chain of calls is applied to: ``x`` for ``center(np.log(Q("x")))``."""
    node = ast.parse(code, mode="eval").body
    while isinstance(node, ast.Call) and node.args:
        node = node.args[0]
    return str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)


def require_fixed_slopes(left: str, fixed: str, random: RandomTerm) -> None:
    """Refuse a slope whose mean over the groups the formula would hold at zero."""
    fixed_terms = expand(fixed).rhs_termlist
    lacking = [term.name() for term in random.terms if term.factors and term not in fixed_terms]
    if lacking:
        hint = f" {LOGICAL_OR}" if lacking == [random.slopes] else ""
        raise ValueError(
            f"A random slope must also be a fixed term, spelt alike, and {lacking[0]!r} is not."
            f"{hint} For a random slope, write: "
            f"{formula_with(left, fixed, random.terms, random.factor)}"
        )
