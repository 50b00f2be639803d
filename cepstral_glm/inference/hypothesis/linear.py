"""Named tests that some curves, ``value = rows @ coefs`` (q, K), are zero at every frequency."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..._typing import Array
from ...estimators.solvers.moments import is_regular
from ..errors.covariance import Classical, Covariance
from ..errors.least_squares import LeastSquares
from ..intervals.estimates import SMALLEST_P
from .manova import MULTIVARIATE

TESTS = (*MULTIVARIATE, "ise")
# Pillai's trace is valid up to K = df, but its denominator has only df - K + 1 degrees of freedom,
# so its power vanishes on the way. With a quarter of them left, cov_type="nonrobust" changes test.
# Chosen by judgement.
CLASSICAL_SHARE = 0.75


@dataclass(frozen=True)
class CurveTest:
    """A ``statistic``, its F approximation, and the name of the ``test``."""

    statistic: float = np.nan
    fvalue: float = np.nan
    df_num: float = np.nan
    df_den: float = np.nan
    pvalue: float = np.nan
    test: str = "none"


def classical_choice(fit: LeastSquares) -> str:
    """Name the test of ``cov_type="nonrobust"``."""
    small = fit.resid.shape[1] <= CLASSICAL_SHARE * fit.df
    return "pillai" if small and is_regular(fit.sigma) else "ise"


def multivariate_test(
    fit: LeastSquares, rows: Array, value: Array, test: str, columns: Array
) -> CurveTest:
    """Test some ``columns`` by the roots of ``det(H - root E) = 0`` (Anderson 2003, chapter 8).

    ``H = value' (rows (X'X)^-1 rows')^-1 value``, and E is the residuals' sum of squares.
    """
    name, approximation = MULTIVARIATE[test]
    k, q = len(columns), len(rows)
    if k > fit.df or not is_regular(sigma := fit.sigma[np.ix_(columns, columns)]):
        raise ValueError(
            f"{name} needs an invertible residual covariance, and so at least K = {k} residual "
            f"degrees of freedom; there are {fit.df}. Leave out test=, or use test='ise'."
        )
    white = fit.contrasts(rows, value[:, columns])[1]
    roots = linalg.eigvalsh(white.T @ white, sigma * fit.df)[-min(k, q) :]
    return _f_test(*approximation(np.maximum(roots, 0), k, q, fit.df), name)


def integrated_test(covariance: Covariance, rows: Array, value: Array) -> CurveTest:
    """Compare the integrated squared effect with the integrated variance. K may exceed N.

    Correlation along the curve multiplies both degrees of freedom by ``dimensions``, which is
    ``tr(V)^2 / tr(V^2)`` for a covariance V. It is estimated as for repeated measures, by Huynh
    and Feldt's ``(df + 1 - 2 squares) / (df squares - 1)`` with ``squares = tr(V^2) / tr(V)^2``,
    times Chi and Muller's ``(pairs - 2) (pairs - 4) / pairs^2``.
    """
    (q, k), pooled = value.shape, isinstance(covariance, Classical)
    traces = covariance.traces(rows)
    if np.isnan(covariance.df(rows)).any() or not is_regular(traces):
        return CurveTest()
    # Uncorrelated combinations, each with tr(V) = 1.
    whiten = np.linalg.inv(np.linalg.cholesky(traces))
    rows, value = whiten @ rows, whiten @ value
    df, tail_df = (1 / np.mean(1 / covariance.df(rows, tail)) for tail in (False, True))
    roots = (covariance.roots(row[None])[0] for row in rows)
    squares = sum(((root @ root.T) ** 2).sum() for root in roots) / q
    excess = df * squares - 1
    pairs = max((tail_df - 1) * (tail_df + 2) / 2 * (1 if pooled else q), 4)
    unbiased = (df + 1 - 2 * squares) / max(excess, 1e-9) * (pairs - 2) * (pairs - 4) / pairs**2
    dimensions = np.clip(unbiased, 1, k)
    statistic = (value**2).sum() / q
    df_den = df * dimensions - (0 if pooled else q - 1)
    if df_den <= 0 or (df < 1.5 and k > 1):
        return CurveTest()
    fvalue = statistic * df_den / (df * dimensions)
    return _f_test(statistic, fvalue, q * dimensions, df_den, "integrated squared effect")


def _f_test(statistic: float, fvalue: float, df_num: float, df_den: float, name: str) -> CurveTest:
    pvalue = np.maximum(special.fdtrc(df_num, df_den, fvalue), SMALLEST_P)
    return CurveTest(
        float(statistic), float(fvalue), float(df_num), float(df_den), float(pvalue), name
    )
