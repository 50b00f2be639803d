"""Expand a formula's right side into patsy's terms, and refuse one too large to build."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import guess_categorical
from patsy.desc import Evaluator, IntermediateExpr
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

# patsy builds this many terms in a few seconds. A factor's coding, and each covariance, is a
# square matrix of the columns: 200 MB at the limit.
MAX_TERMS, MAX_COLUMNS = 4000, 5000


def expand(text: str) -> patsy.ModelDesc:
    """Return what ``ModelDesc.from_formula`` would, without a level of recursion per term."""
    return _Expander().eval(parse_formula("~" + text), require_evalexpr=False)


class _Factor(patsy.EvalFactor):
    """A factor without its unused levels, which an ordered column keeps for comparisons."""

    def eval(self, state: Any, data: Any) -> Any:
        result = super().eval(state, data)
        if isinstance(result, pd.Series | pd.Categorical):
            return _trimmed(result)
        if hasattr(result, "contrast"):  # the box that C() returns
            result.data = _trimmed(result.data)
        return result


def _trimmed(values: Any) -> Any:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype) and values.dtype.ordered:
        return pd.Series(values).cat.remove_unused_categories()
    return values


class _Expander(Evaluator):
    """patsy's evaluator, with sums and powers as loops that count their terms."""

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        if isinstance(tree, _Value):
            return tree.expr
        if tree.type == "PYTHON_EXPR":
            return _of([patsy.Term([_Factor(tree.token.extra, origin=tree.origin)])])
        if tree.type == "~" or len(tree.args) < 2:
            return super().eval(tree, require_evalexpr)
        chain = []
        while tree.type != "~" and len(tree.args) == 2:
            chain.append(tree)
            tree = tree.args[0]
        left = self.eval(tree)
        for is_sum, run in itertools.groupby(reversed(chain), _adds_a_factor):
            if is_sum:
                added = [self.eval(node.args[1]).terms[0] for node in run]
                left = _of([*left.terms, *added], left)
            else:
                for node in run:
                    left = self._apply(node, left)
        return left

    def _apply(self, node: Any, left: Any) -> Any:
        right = node.args[1]
        if node.type == "**" and not left.intercept and right.type == "NUMBER":
            power = right.token.extra
            if power.isdigit() and int(power):
                return _of(_power(left.terms, int(power)))
        if node.type in ("*", ":"):
            right = _Value(self.eval(right), right)
            _of(_products(left.terms, right.expr.terms))
        result = super().eval(
            ParseNode(node.type, node.token, [_Value(left, node.args[0]), right], node.origin)
        )
        return _of(result.terms, result)


class _Value:
    """A node of the parse tree that was already evaluated."""

    type = "VALUE"

    def __init__(self, expr: Any, node: Any) -> None:
        self.expr, self.origin = expr, node.origin


def _adds_a_factor(node: Any) -> bool:
    return node.type == "+" and node.args[1].type == "PYTHON_EXPR"


def _products(left: Any, right: Any) -> Iterator[patsy.Term]:
    return (patsy.Term(one.factors + other.factors) for one in left for other in right)


def _power(terms: Any, power: int) -> Iterator[patsy.Term]:
    product = terms
    yield from terms
    for _ in range(1, min(power, len(terms))):
        product = _of(_products(terms, product)).terms
        yield from product


def _of(terms: Any, like: Any = None) -> Any:
    """Collect distinct terms, up to the limit, with the intercept of ``like``."""
    distinct: dict[patsy.Term, None] = {}
    for term in terms:
        distinct[term] = None
        if len(distinct) > MAX_TERMS:
            raise ValueError(
                f"The formula expands to more than the limit of {MAX_TERMS} terms. Use fewer "
                "interactions, or pass a design matrix as CepstralModel(endog, exog)."
            )
    if like is None:
        return IntermediateExpr(False, None, False, distinct)
    return IntermediateExpr(like.intercept, like.intercept_origin, like.intercept_removed, distinct)


def require_buildable(terms: list[patsy.Term], data: Any, environment: Any) -> None:
    """Count the design's columns before patsy allocates them.

    Each subset of a term's categorical factors spans ``prod(levels - 1)`` columns for each of the
    term's numeric ones, and counts once however many terms hold it.
    """
    levels: dict[Any, int] = {}
    widths: dict[Any, int] = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
        value = _evaluated(factor, data, environment)
        if guess_categorical(value):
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


def _evaluated(factor: Any, data: Any, environment: Any) -> Any:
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
