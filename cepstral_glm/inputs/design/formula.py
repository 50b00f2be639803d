"""Split a formula, and find out which names in it are columns and which are the caller's."""

import ast
import copy
import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._checks import listing, suggest
from .random_term import QUOTED, RandomTerm, require_fixed_slopes, split_random
from .scope import DEFAULT_NAMES, PATSY_NAMES, Scope
from .terms import expand

WORD = re.compile(r"(?:\w|[^\x00-\x7f\s])+")
LONE_DOT = re.compile(r"(^|[-+*/:(])\s*\.\s*($|[-+*/:)^])")
R_FUNCTIONS = {
    "factor": " Write C() for levels.",
    "ns": " Write cr(x, df=3, constraints='center') for a natural spline.",
}


class UnknownName(ValueError):
    """The formula has a ``name`` that is not a column of the data."""

    def __init__(self, message: str, name: str = "") -> None:  # the default lets it unpickle
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Side:
    """One side of a formula.

    ``columns`` are the data's columns in it, and ``as_levels`` those of them that appear only as
    ``C(name)``. ``scope`` holds what it takes from the caller, and ``required`` those names.
    A term in lme4's notation is in ``random``; all else describes the fixed part alone.
    """

    text: str
    columns: tuple[str, ...] = ()
    as_levels: tuple[str, ...] = ()
    scope: Scope = field(default_factory=Scope)
    required: tuple[str, ...] = ()
    random: RandomTerm | None = None

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns to read: the covariates, and the groups of a random term."""
        return (*self.columns, self.random.column) if self.random else self.columns

    def variables(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Return the namespace in which to evaluate this side on ``columns``.

        A column that is named like a function which the side calls is reached only through ``Q``.
        """
        unquoted = QUOTED.sub("", self.text)
        unspaced = unquoted.replace(" ", "")

        def is_called(name: str) -> bool:
            if f"{name}(" not in unspaced:  # saves a regular expression for each of many columns
                return False
            return bool(re.search(rf"(?<![\w.]){re.escape(name)}\s*\(", unquoted))

        visible = {name: values for name, values in columns.items() if not is_called(name)}
        visible |= {name: columns[as_is] for name, as_is in _respelt(self.text, columns).items()}
        return {"Q": {**self.scope, **columns}.__getitem__, **visible}


def split_formula(formula: str) -> tuple[str, str]:
    """Return the texts on either side of the tilde."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'series ~ age'; got {formula!r}.")
    split = QUOTED.sub(lambda match: " " * len(match[0]), formula).find("~")
    if split < 0:
        raise ValueError(f"The formula {formula!r} needs a '~', as in 'series ~ age'.")
    return formula[:split].strip(), " ".join(formula[split + 1 :].strip().splitlines())


def parse_formula(
    formula: str, columns: Collection[Any], caller: Mapping[str, Any]
) -> tuple[Side | None, Side]:
    """Return the left side, a Python expression for a series, and the right, in patsy's syntax."""
    left, right = split_formula(formula)
    if LONE_DOT.search(QUOTED.sub("_", right)):
        raise ValueError(_dot_advice(left, columns))
    try:
        fixed, random = split_random(left, right)
        terms = expand(fixed).rhs_termlist
        if not terms:
            raise ValueError("The formula has no terms; use '~ 1' for a mean spectrum.")
        codes = [factor.code for term in terms for factor in term.factors]
        right_side = _resolve(fixed, codes, columns, caller)
        left_side = _resolve(left, [left], columns, caller) if left else None
        if random:
            if left_side and random.column == sole_column(left_side):
                raise series_as_groups(random.column)
            _check_random_names(random, columns, caller)
            require_fixed_slopes(left, fixed, random)
        return left_side, replace(right_side, random=random)
    except (patsy.PatsyError, SyntaxError) as error:
        reason = _quoting_hint(formula, columns) or str(error)
        raise ValueError(f"Cannot read the formula {formula!r}. {reason}") from None
    except RecursionError:
        raise ValueError(
            "The formula is nested too deeply; compute its terms as columns."
        ) from None


def series_as_groups(name: str) -> ValueError:
    """Return the error for groups whose column holds series."""
    return ValueError(
        f"{name!r} holds the series, so it cannot identify people. Name the column that says "
        "whose recording each one is, as in (1 | id)."
    )


def _check_random_names(
    random: RandomTerm, columns: Collection[Any], caller: Mapping[str, Any]
) -> None:
    """Refuse unknown names in a random term, before any advice repeats them."""
    codes = [factor.code for term in random.terms for factor in term.factors]
    _resolve(random.slopes, codes, columns, caller)
    if random.column not in columns:
        raise UnknownName(
            f"{random.column!r} after the '|' is not a column of the data. "
            f"{suggest(random.column, columns)}",
            random.column,
        )


def _dot_advice(left: str, columns: Collection[Any]) -> str:
    taken = {*WORD.findall(left), *(quoted[1:-1] for quoted in QUOTED.findall(left))}
    others = [n for n in columns if isinstance(n, str) and n not in taken]
    terms = " + ".join(name if _is_name(name) else f"Q({name!r})" for name in others)
    return (
        "A formula cannot use '.' for all other columns, since those may hold ids, times or "
        f"series. Name the covariates, leaving any such columns out of: {left} ~ {terms or 1}"
    )


def _respelt(text: str, columns: Collection[Any]) -> dict[str, str]:
    """Map names as Python reads them to the columns meant, where the two differ.

    Python normalises names by NFKC, which turns the micro sign into a Greek mu, for one.
    """
    if text.isascii():
        return {}
    alike: dict[str, list[str]] = {}
    for column in columns:
        if isinstance(column, str):
            alike.setdefault(unicodedata.normalize("NFKC", column), []).append(column)
    meant: dict[str, str] = {}
    for word in WORD.findall(QUOTED.sub(" ", text)):
        if (name := unicodedata.normalize("NFKC", word)) in alike:
            for column in [word] if word in alike[name] else alike[name]:
                if meant.setdefault(name, column) != column:
                    raise ValueError(
                        f"Python reads the columns {listing(alike[name])} as one name. "
                        'Write each in Q("..."), or rename one.'
                    )
    return {name: column for name, column in meant.items() if name != column}


def _parse(code: str, respelt: Mapping[str, str]) -> ast.Expression:
    """Parse an expression, and spell its columns as the data do."""
    tree = ast.parse(code, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = respelt.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = respelt.get(node.arg, node.arg)
    return tree


def _resolve(
    text: str, codes: Iterable[str], columns: Collection[Any], caller: Mapping[str, Any]
) -> Side:
    """Sort the names in a side's Python ``codes`` into columns and values of the caller's."""
    names, respelt = _Names(), _respelt(text, columns)
    for code in codes:
        tree = _parse(code, respelt)
        _refuse_r_syntax(code, tree)
        names.visit(tree)
    used, scope = [], Scope()
    for name in dict.fromkeys([*names.bare, *names.quoted, *names.called]):
        if name in columns and name in names.bare and name in names.called:
            raise ValueError(
                f"{name!r} is both a column and the function {name}() in the formula. "
                f'Write the column as Q("{name}"), or rename it.'
            )
        is_column = name in columns and (name in names.bare or name in names.quoted)
        if is_column:
            used.append(name)
        if name in names.called:
            # A notebook variable that happens to be named C, Q or I must not hide patsy's.
            if callable(caller.get(name)) and name not in ("C", "Q", "I"):
                scope[name] = caller[name]
            elif name not in DEFAULT_NAMES:
                raise ValueError(_quoting_hint(text, columns) or _unknown_function(name))
        elif is_column:
            continue
        elif name in caller and not (name in names.whole and callable(caller[name])):
            scope[name] = _snapshot(caller[name])
        elif name not in DEFAULT_NAMES or name in names.whole or name in names.quoted:
            raise UnknownName(
                _quoting_hint(text, columns)
                or f"{name!r} in the formula is not a column of the data. {suggest(name, columns)}",
                name,
            )
    as_levels = [n for n in used if names.in_c[n] == names.bare[n] + names.quoted[n]]
    # patsy's own functions need not be stored with a fit, even if the caller imported them.
    for name, value in list(scope.items()):
        if name in PATSY_NAMES and value is PATSY_NAMES[name]:
            del scope[name]
    return Side(text, tuple(used), tuple(as_levels), scope, tuple(scope))


def _unknown_function(name: str) -> str:
    hint = ""
    if name in R_FUNCTIONS:
        hint = R_FUNCTIONS[name]
    elif name in vars(np):
        hint = f" Did you mean np.{name}()?"
    return f"The formula calls {name}(), which is unknown.{hint}"


def _snapshot(value: Any) -> Any:
    """Copy a container, so that the caller's later edits do not reach the fit."""
    if isinstance(value, list | dict | np.ndarray | pd.Series | pd.DataFrame):
        return copy.copy(value)
    return value


def _refuse_r_syntax(code: str, tree: ast.Expression) -> None:
    """Catch what means one thing in R, and would run as bitwise arithmetic on integers here."""
    if isinstance(tree.body, ast.BinOp) and isinstance(tree.body.op, ast.BitOr):
        raise ValueError(
            f"{code!r} looks like a random term, which belongs on the right of the '~', as in "
            "'y ~ x + (1 | id)'. For a logical 'or', wrap it in I()."
        )
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise ValueError(f"In {code!r}, ^ is not a power. Write I(x ** 2), or (a + b) ** 2.")


def _quoting_hint(text: str, columns: Collection[Any]) -> str | None:
    outside = QUOTED.sub("", text)
    awkward = [n for n in columns if isinstance(n, str) and not _is_name(n)]
    for name in sorted(awkward, key=len, reverse=True):
        if name.strip() and re.search(rf"(?<!\w){re.escape(name.strip())}(?!\w)", outside):
            return f'The column {name!r} is not a Python name; write it as Q("{name}").'
    return None


def _is_name(text: str) -> bool:
    # patsy's tokenizer stops at a combining accent, which Python allows.
    return text.isidentifier() and bool(re.fullmatch(r"\w+", text)) and not keyword.iskeyword(text)


class _Names(ast.NodeVisitor):
    """Count how each name is used: bare, in Q(), called, as all of a factor, or in C()."""

    def __init__(self) -> None:
        self.bare, self.quoted, self.called, self.in_c = (Counter[str]() for _ in range(4))
        self.whole: set[str | None] = set()
        self._bound: set[str] = set()

    def visit_Expression(self, node: ast.Expression) -> None:
        self.whole.add(_column_name(node.body))
        self._bound = {
            inner.arg if isinstance(inner, ast.arg) else inner.id
            for inner in ast.walk(node)
            if isinstance(inner, ast.arg)
            or (isinstance(inner, ast.Name) and isinstance(inner.ctx, ast.Store))
        }
        self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> None:
        if node.id not in self._bound:
            self.bare[node.id] += 1

    def visit_Call(self, node: ast.Call) -> None:
        if isinstance(node.func, ast.Name):
            self.called[node.func.id] += 1
            if name := _column_name(node):
                self.quoted[name] += 1
            if node.func.id == "C" and node.args and (name := _column_name(node.args[0])):
                self.in_c[name] += 1
        else:
            self.visit(node.func)
        for child in (*node.args, *node.keywords):
            self.visit(child)


def _column_name(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def sole_column(side: Side) -> str | None:
    """Return the column that a left side names, if it is no more than a name."""
    name = _column_name(parsed(side).body)
    return name if name in side.columns else None


def parsed(side: Side) -> ast.Expression:
    """Return the syntax tree of a left side."""
    return _parse(side.text, _respelt(side.text, side.columns))


def columns_in(node: ast.AST, side: Side) -> list[str]:
    """Return the columns that a part of a left side's tree uses."""
    names = {_column_name(inner) for inner in ast.walk(node)}
    return [name for name in side.columns if name in names]
