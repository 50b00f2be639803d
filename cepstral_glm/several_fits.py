"""One table of several fits."""

from collections.abc import Mapping, Sequence

from ._checks import check_between, encodable, listing
from .report.render import Summary
from .report.side_by_side import build_side_by_side
from .results import CepstralResults, Scale


def summary_col(
    fits: Sequence[CepstralResults] | Mapping[str, CepstralResults],
    alpha: float = 0.05,
    *,
    scale: Scale = "log",
    model_names: Sequence[str] | None = None,
) -> Summary:
    """Set several fits side by side in one table, with a column for each.

    Parameters
    ----------
    fits : list or dict of CepstralResults
        The fits, which may also be marginal means or comparisons. The keys of a dict name the
        columns.
    alpha : float
        One minus the confidence level.
    scale : {"log", "db", "ratio", "sd"}
        The scale of the mean effects, as for :meth:`CepstralResults.summary`.
    model_names : list of str, optional
        A name for each column, in place of the keys or of "(1)", "(2)" and so on.

    Returns
    -------
    Summary
        One table, with the mean effect, its interval and the test of the whole curve for every
        term that any fit has. N, K, R-squared and the method are at its foot. The notes repeat
        each fit's warnings, and begin with a caution if the fits differ in their recordings,
        frequencies, channels or coding.

    Raises
    ------
    ValueError
        If the fits model different quantities, such as power and coherence, or if only some
        are marginal means.

    See Also
    --------
    CepstralResults.summary : The settings of a fit and its table of terms.
    CepstralResults.compare : Test a model against a smaller one.
    CepstralModel.with_formula : A model of the same recordings with other covariates.
    """
    check_between("alpha", alpha, 0, 1)
    if isinstance(fits, CepstralResults):
        fits = [fits]
    results = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not results:
        raise ValueError("fits is empty; give a list or a dict of results.")
    for result in results:
        if not isinstance(result, CepstralResults):
            raise TypeError(f"fits must hold what fit() returns; got {type(result).__name__}.")
    if model_names is None:
        numbers = [f"({i + 1})" for i in range(len(results))]
        model_names = list(fits) if isinstance(fits, Mapping) else numbers
    names = [encodable(str(name)) for name in model_names]
    if isinstance(model_names, str) or len(names) != len(results):
        raise ValueError(
            f"model_names must be a list of {len(results)} names, one per fit; got {model_names!r}."
        )
    if len(set(names)) < len(names) or not all(names):
        raise ValueError(f"Each fit needs a name of its own; got {listing(names)}.")
    analyses = {name: result._analysis for name, result in zip(names, results, strict=True)}
    return build_side_by_side(analyses, alpha, scale)
