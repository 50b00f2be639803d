"""Expand a formula's right side into patsy's terms, and refuse one too large to build.

``patsy.ModelDesc.from_formula`` cannot be used for this. It recurses once per term, so a sum of a
few hundred covariates overflows the stack, and it cannot be stopped while ``a * b * c * ...``
doubles the terms. So we take only patsy's parse tree, and apply the operators as its manual
defines them ("How formulas work"). The tests compare the two.
"""

import contextlib
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

# Our only import from outside patsy's public interface. A node of its tree has a ``type``, its
# operands in ``args``, its place in the text in ``origin``, and a leaf's code in ``token.extra``.
from patsy.parse_formula import parse_formula

# A limit on time, which shapes no result: patsy builds this many terms in a few seconds.
MAX_TERMS = 4000
# A limit on memory. A factor's coding, and each covariance, is a square matrix of the columns:
# 8 * 5000**2 bytes are 200 MB.
MAX_COLUMNS = 5000


def expand(text: str) -> patsy.ModelDesc:
    """Return the terms of a right side, as ``patsy.ModelDesc.from_formula`` would."""
    sides = [_evaluate(side) for side in parse_formula("~" + text).args]
    right = sides[-1]
    if right.intercept_removed:
        return patsy.ModelDesc([], list(right.terms))
    return patsy.ModelDesc([], [patsy.INTERCEPT, *right.terms])


@dataclass
class _Expansion:
    """What a part of a formula expands to.

    ``terms`` is an ordered set without the intercept. ``intercept_at`` is where the text asks for
    an intercept, if it does, and ``intercept_removed`` says whether it asks for none.
    """

    terms: dict[patsy.Term, None] = field(default_factory=dict)
    intercept_at: patsy.Origin | None = None
    intercept_removed: bool = False

    @classmethod
    def of(cls, terms: Iterable[patsy.Term]) -> "_Expansion":
        expansion = cls()
        expansion.add(terms)
        return expansion

    def add(self, terms: Iterable[patsy.Term]) -> None:
        """Append the terms that are new, and stop as soon as there are too many."""
        for term in terms:
            self.terms[term] = None
            if len(self.terms) > MAX_TERMS:
                raise ValueError(
                    f"The formula expands to more than the limit of {MAX_TERMS} terms. Use fewer "
                    "interactions, or pass a design matrix as CepstralModel(endog, exog)."
                )

    def require_no_intercept(self) -> None:
        if self.intercept_at is not None:
            message = "intercept term cannot interact with anything else"
            raise patsy.PatsyError(message, self.intercept_at)


def _evaluate(node: Any) -> _Expansion:
    """Expand a node of the parse tree.

    ``a + b + c`` is parsed as ``(a + b) + c``, so a loop down the left operands needs no recursion
    for a long sum.
    """
    operators = []
    while len(node.args) == 2 and node.type != "~":
        operators.append(node)
        node = node.args[0]
    expansion = _evaluate_operand(node)
    for operator in reversed(operators):
        expansion = _apply(operator.type, expansion, operator.args[1])
    return expansion


def _evaluate_operand(node: Any) -> _Expansion:
    """Expand a leaf, or a sign and what follows it."""
    match node.type:
        case "PYTHON_EXPR":
            return _Expansion.of([patsy.Term([_EvalFactor(node.token.extra, origin=node.origin)])])
        case "ONE":
            return _Expansion(intercept_at=node.origin)
        case "ZERO":
            return _Expansion(intercept_removed=True)
        case "NUMBER":
            raise patsy.PatsyError("numbers besides '0' and '1' are only allowed with **", node)
        case "+":
            return _evaluate(node.args[0])
        case "-" if node.args[0].type == "ZERO":
            return _Expansion(intercept_at=node.origin)
        case "-" if node.args[0].type == "ONE":
            return _Expansion(intercept_removed=True)
        case "-":
            raise patsy.PatsyError("Unary minus can only be applied to 1 or 0", node)
    raise patsy.PatsyError("~ can only be used once, and only at the top level", node)


def _apply(operator: str, left: _Expansion, right_node: Any) -> _Expansion:
    """Apply a binary operator. ``left`` may be changed in place."""
    if operator == "**":
        return _power(left, right_node)
    right = _evaluate(right_node)
    if operator == "+":
        if right_node.type == "ZERO":
            return _Expansion(left.terms, intercept_removed=True)
        left.add(right.terms)
        if right.intercept_at is not None:
            return _Expansion(left.terms, intercept_at=right.intercept_at)
        return left
    if operator == "-":
        if right_node.type == "ZERO":
            return _Expansion(left.terms, intercept_at=right_node.origin)
        for term in right.terms:
            left.terms.pop(term, None)
        if right.intercept_at is not None:
            return _Expansion(left.terms, intercept_removed=True)
        return left

    left.require_no_intercept()
    right.require_no_intercept()
    if operator == ":":
        return _interactions(left.terms, right.terms)
    if operator == "*":  # a * b is a + b + a:b
        interactions = _interactions(left.terms, right.terms)
        return _Expansion.of([*left.terms, *right.terms, *interactions.terms])
    # (a + b) / c is a + b + a:b:c
    all_of_left = patsy.Term([factor for term in left.terms for factor in term.factors])
    return _Expansion.of([*left.terms, *_interactions([all_of_left], right.terms).terms])


def _interactions(left: Collection[patsy.Term], right: Collection[patsy.Term]) -> _Expansion:
    """Return ``a:b`` for each term a on the left and b on the right."""
    return _Expansion.of(patsy.Term(a.factors + b.factors) for a in left for b in right)


def _power(base: _Expansion, exponent_node: Any) -> _Expansion:
    """Return the terms of ``base`` and their interactions, up to the order of the exponent."""
    base.require_no_intercept()
    exponent = 0
    if exponent_node.type in ("ONE", "NUMBER"):
        with contextlib.suppress(ValueError):
            exponent = int(exponent_node.token.extra)
    if exponent < 1:
        raise patsy.PatsyError("'**' requires a positive integer", exponent_node)
    expansion, product = _Expansion.of(base.terms), base
    for _ in range(1, min(exponent, len(base.terms))):
        product = _interactions(base.terms, product.terms)
        expansion.add(product.terms)
    return expansion


class _EvalFactor(patsy.EvalFactor):
    """A factor without its unused levels, which an ordered column keeps for comparisons."""

    def eval(self, state: Any, data: Any) -> Any:
        result = super().eval(state, data)
        if isinstance(result, pd.Series | pd.Categorical):
            return _without_unused_levels(result)
        if hasattr(result, "contrast"):  # the box that C() returns
            result.data = _without_unused_levels(result.data)
        return result


def _without_unused_levels(values: Any) -> Any:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype) and values.dtype.ordered:
        return pd.Series(values).cat.remove_unused_categories()
    return values


def require_buildable(terms: list[patsy.Term], data: Any, environment: Any) -> None:
    """Count the design's columns before patsy allocates them.

    Each subset of a term's categorical factors spans ``prod(levels - 1)`` columns for each of the
    term's numeric ones, and counts once however many terms hold it.
    """
    levels: dict[Any, int] = {}
    widths: dict[Any, int] = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
        value = _factor_values(factor, data, environment)
        if _is_categorical(value):
            values = value.data if hasattr(value, "contrast") else value
            levels[factor] = len(set(np.ravel(np.asarray(values, object))))
        else:
            widths[factor] = math.prod(np.shape(value)[1:])
    seen, total = set(), 0
    for term in terms:
        numeric = frozenset(factor for factor in term.factors if factor in widths)
        coded = [factor for factor in term.factors if factor in levels]
        width = math.prod(widths[factor] for factor in numeric)
        if len(term.factors) == len(numeric) == 1:
            continue  # a matrix of covariates is in memory already
        for size in range(len(coded) + 1):
            for subset in itertools.combinations(coded, size):
                if (key := numeric.union(subset)) not in seen:
                    seen.add(key)
                    total += width * math.prod(max(levels[factor] - 1, 1) for factor in subset)
                if total > MAX_COLUMNS:
                    raise ValueError(_too_wide(term, levels))


def _is_categorical(value: Any) -> bool:
    """Whether patsy codes a factor by levels: it is in C(), categorical, or not numbers."""
    if hasattr(value, "contrast") or isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return True
    return not np.issubdtype(np.asarray(value).dtype, np.number)


def _factor_values(factor: Any, data: Any, environment: Any) -> Any:
    """Evaluate a factor by patsy's documented factor protocol, which lets center() learn first."""
    state: dict[str, Any] = {}
    for number in range(factor.memorize_passes_needed(state, environment)):
        factor.memorize_chunk(state, number, data)
        factor.memorize_finish(state, number)
    return factor.eval(state, data)


def _too_wide(term: patsy.Term, levels: Mapping[Any, int]) -> str:
    message = f"The term {term.name()!r} takes the design past the limit of {MAX_COLUMNS} columns."
    if not levels:
        return f"{message} Use fewer interactions."
    most = max(levels, key=levels.__getitem__)
    return (
        f"{message} {most.name()!r} has {levels[most]} levels. Use fewer levels or interactions; "
        "a column that identifies people belongs in groups=, not in the formula."
    )
