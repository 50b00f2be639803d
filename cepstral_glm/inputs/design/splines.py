"""Which terms are smooth functions of a number, whose columns mean nothing one by one."""

import re

from .matrix import Design

# patsy's splines, and the orthogonal polynomials.
SMOOTH_CALL = re.compile(r"(?<!\w)(bs|cr|cc|te|poly)\(")


def spline_terms(design: Design) -> list[str]:
    """Return the terms of several columns that hold a spline or a polynomial, as a factor too."""
    return [
        term
        for term, columns in design.term_columns.items()
        if len(columns) > 1 and SMOOTH_CALL.search(term)
    ]
