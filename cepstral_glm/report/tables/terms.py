"""Tables of the coefficients, of the tests by term, and of each series' influence."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_choice
from ..._kronecker import Kronecker
from ..._typing import Array
from ..._version import __version__
from ...basis.axes import Basis
from ...inference.core import Inference
from ...inference.errors.covariance import outer_sum
from ...inference.hypothesis.linear import TESTS
from ...summaries.changes import regress_changes
from ..analysis import Analysis, ReportedTests
from .curves import VARIABLES, intervals
from .labels import coefficient_table, level, part_levels, product_index

# The covariance of so many coefficients takes 800 MB, and up to three times that to compute.
MOST_JOINT_COEFFICIENTS = 10_000


def by_column(analysis: Analysis, values: Array) -> pd.DataFrame:
    """Label an array shaped as the coefficients."""
    return coefficient_table(values, analysis.columns, analysis.stage1.basis)


def by_subject(analysis: Analysis, values: Array) -> pd.DataFrame:
    """Label an array shaped as the cepstra."""
    return coefficient_table(values, analysis.study.index, analysis.stage1.basis)


def _fitted_coefficients(analysis: Analysis) -> Kronecker:
    """Return the map to the fit's K coefficients, from a basis that draws may have widened."""
    return analysis.basis.identity(analysis.stage1.basis.main.size)


def coefficient_intervals(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Return ``VARIABLES`` with a row per coefficient."""
    axes = analysis.stage1.basis.axes
    levels = [level(axis.coefficient_dim, axis.coefficient_labels) for axis in axes]
    values = intervals(analysis, _fitted_coefficients(analysis), alpha).reshape(len(VARIABLES), -1)
    return pd.DataFrame(values.T, product_index([analysis.columns, *levels]), list(VARIABLES))


def coefficient_covariance(analysis: Analysis) -> pd.DataFrame:
    """Return the covariance of all coefficients, with a row and a column for each."""
    inference, fit, rows = analysis.inference, analysis.fit, analysis.question.rows
    size = len(rows) * fit.coefs.shape[1]
    if size > MOST_JOINT_COEFFICIENTS:
        raise ValueError(
            f"The covariance of {size:,} coefficients would take {8e-9 * size**2:.1f} GB, and the "
            f"limit is {MOST_JOINT_COEFFICIENTS:,} coefficients. Take fewer channels or pairs with "
            "sel(), or fit with a coarser resolution. bse has the standard errors of all."
        )
    errors = coefficient_intervals(analysis, alpha=0.05)["se"]  # at any alpha
    if inference.draws is not None:
        draws = _fitted_coefficients(analysis)(rows @ inference.draws.values)
        covariance = outer_sum(draws - draws.mean(axis=0)) / (len(draws) - 1)
    elif fit.unbiased and inference.analytic is not None:
        covariance = inference.analytic.covariance.joint(rows)
    else:
        covariance = np.full((size, size), np.nan)
    # A part's errors rest on the recordings that have it, and the correlations on all parts side
    # by side. Scaling joins the two, stays positive semi-definite, and spreads any NaN.
    joint_errors = np.sqrt(np.diag(covariance))
    scales = errors.to_numpy() / np.where(joint_errors > 0, joint_errors, 1)
    covariance *= scales
    covariance *= scales[:, None]
    return pd.DataFrame(covariance, errors.index, errors.index, copy=False)


def coefficient_pvalues(analysis: Analysis) -> Array:
    """Test each coefficient."""
    return analysis.inference.pvalues(analysis.question.rows, _fitted_coefficients(analysis))


def anova(analysis: Analysis, test: str | None = None, by: Any = None) -> pd.DataFrame:
    """Test each term's curves: all parts at once, or ``by`` the labels of some dimensions."""
    if test is not None:
        check_choice("test", test, TESTS)
    if test is None and (saved := _saved_tests(analysis, by)) is not None:
        return saved
    table = _tests(analysis, analysis.inference, test, by)
    for dim, regression in regress_changes(analysis.inference).items():
        change = _tests(analysis, regression, test, by)
        for name in change.columns.intersection(["pvalue", "pvalue_adj"]):
            _insert_before_last(table, name.replace("pvalue", f"pvalue_{dim}"), change[name])
    return table


def _saved_tests(analysis: Analysis, by: Any) -> pd.DataFrame | None:
    """Return the default tests as a loaded fit reported them, if its file has this table."""
    if analysis.reported is None:
        return None
    levels: list[pd.Index] = []
    if by is not None:
        _, levels = _members(analysis.basis, by)
    columns = analysis.reported.tables.get(tuple(str(index.name) for index in levels))
    if columns is None:
        return None
    terms = pd.Index(list(analysis.question.term_columns), name="term")
    return pd.DataFrame(dict(columns)).set_axis(product_index([terms, *levels]))


def _insert_before_last(table: pd.DataFrame, name: str, values: Any) -> None:
    """Add a column, and leave the name of the test last."""
    table.insert(table.shape[1] - 1, name, values)


def reported_tests(analysis: Analysis) -> ReportedTests:
    """Return the default tests for a file to keep: joint, and by each labelled dimension."""
    if analysis.reported is not None and analysis.reported.tables:
        return analysis.reported
    groupings = [(), *((axis.dim,) for axis in analysis.basis.labelled)]
    tables = {}
    for by in groupings:
        table = anova(analysis, None, by or None)
        tables[by] = {name: table[name].tolist() for name in table}
    return ReportedTests(__version__, tables)


def _tests(analysis: Analysis, inference: Inference, test: str | None, by: Any) -> pd.DataFrame:
    question = analysis.question
    index = pd.Index(list(question.term_columns), name="term")
    hypotheses = [question.rows[columns] for columns in question.term_columns.values()]
    if by is None and not question.is_family:
        return pd.DataFrame(map(asdict, inference.curve_tests(hypotheses, test)), index)
    members, levels = (None, []) if by is None else _members(analysis.basis, by)
    families = [hypotheses] if question.is_family else [[rows] for rows in hypotheses]
    results = inference.family_tests(families, members, test)
    table = pd.DataFrame([asdict(result) for tests, _ in results for result in tests])
    _insert_before_last(table, "pvalue_adj", np.concatenate([pvalues for _, pvalues in results]))
    return table.set_axis(product_index([index, *levels]))


def _members(basis: Basis, by: Any) -> tuple[Array, list[pd.Index]]:
    """Return the parts (combinations, members) under each combination of labels, and the labels."""
    dims = [axis.dim for axis in basis.labelled]
    wanted = [by] if isinstance(by, str) else list(by)
    if not dims:
        raise ValueError(f"by={by!r} needs a fit with several channels, pairs or levels.")
    for dim in wanted or [None]:
        check_choice("by", dim, dims)
    places = [dims.index(dim) for dim in dict.fromkeys(wanted)]
    parts = np.arange(basis.parts).reshape([axis.size for axis in basis.labelled])
    parts = np.moveaxis(parts, places, range(len(places)))
    members = parts.reshape(int(np.prod(parts.shape[: len(places)])), -1)
    return members, [part_levels(basis)[i] for i in places]


def influence(analysis: Analysis) -> pd.DataFrame:
    """Return each series' residual size, leverage and Cook's distance."""
    ols = analysis.fit.reference
    columns = {
        "resid_rms": analysis.stage1.basis.rms(analysis.fit.resid),
        "leverage": ols.leverage if ols else np.nan,
        "cooks_distance": ols.cooks_distance if ols else np.nan,
    }
    return pd.DataFrame(columns, analysis.study.index)
