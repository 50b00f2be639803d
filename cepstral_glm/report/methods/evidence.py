"""The sentences about errors, bands, tests and their corrections."""

from ...inference.choice import default_test, respected_groups
from ...inference.flips.bands import FlipBands
from ...inference.flips.signs import FLIPS
from ...inference.hypothesis.linear import classical_choice
from ..analysis import Analysis
from ..wording import in_words
from .bibliography import Citations
from .prose import grouping, names

BOOTSTRAPS = {
    "spectral": "spectral bootstrap",
    "residual": "residual bootstrap",
    "wild": "wild bootstrap",
    "case": "case-resampling bootstrap",
}
ROW_NOUNS = {"design": "term", "means": "mean", "comparisons": "comparison"}


def describe_evidence(analysis: Analysis, cite: Citations) -> list[str]:
    """Describe the intervals and the default test, without computing either."""
    if analysis.inference.draws is not None:
        return [*_bootstrap(analysis, cite), *_test(analysis, cite)]
    if analysis.inference.analytic is None:
        return ["There were too few recordings for standard errors or tests."]
    errors = _errors(analysis, cite)
    if analysis.fit.unbiased:
        sentence = f"Standard errors were {errors}."
    else:
        sentence = (
            "This estimator has no closed-form standard errors, so the frequency ranges with a "
            "significant effect were taken from ordinary least squares, whose standard errors "
            f"were {errors}."
        )
    return [sentence, _bands(analysis, cite), *_test(analysis, cite)]


def _errors(analysis: Analysis, cite: Citations) -> str:
    fit = analysis.fit
    satterthwaite = "with Satterthwaite degrees of freedom"
    if fit.is_mixed and fit.cov_type == "nonrobust":
        return "those implied by the mixed model"
    if fit.cov_type == "cluster":
        return f"cluster-robust (CR2), {satterthwaite} {cite('bell2002')}"
    if fit.cov_type == "HC2":
        text = f"heteroscedasticity-robust (HC2), {satterthwaite} {cite('bell2002')}"
    elif fit.cov_type == "HC3":
        text = "heteroscedasticity-robust (HC3)"
    else:
        text = "classical, assuming equal variances"
    if fit.data.groups is None:
        return text
    return f"{text}, and treated recordings with the same {grouping(analysis.study)} as independent"


def _dimensions(analysis: Analysis) -> str:
    """Name all that a band or a test runs over."""
    basis = analysis.stage1.basis
    smooth = [basis.main.title.lower(), *(axis.dim for axis in basis.part.others)]
    return in_words([*smooth, *_families(analysis)])


def _families(analysis: Analysis) -> list[str]:
    """Name the labelled dimensions that call for a correction, in the plural."""
    return [
        "regions" if axis.dim == "channel" and analysis.regions else f"{axis.dim}s"
        for axis in analysis.stage1.basis.labelled
        if axis.size > 1
    ]


def _bands(analysis: Analysis, cite: Citations) -> str:
    text = (
        f"Confidence bands were simultaneous over {_dimensions(analysis)}, and were obtained from "
        f"random-field theory {cite('worsley1994')}"
    )
    if families := _families(analysis):
        text += f" with a Bonferroni correction for the effective number of {in_words(families)}"
    if isinstance(analysis.inference.evidence, FlipBands):
        text += ", or from sign flips of the residuals where those gave a valid and narrower band"
    return f"{text}."


def _bootstrap(analysis: Analysis, cite: Citations) -> list[str]:
    draws = analysis.inference.draws
    assert draws is not None
    failed = sum(draws.failures.values())
    text = (
        f"Standard errors and confidence bands, simultaneous over {_dimensions(analysis)}, came "
        f"from a {BOOTSTRAPS[draws.kind]}"
    )
    if analysis.fit.data.groups is not None:
        text += f" over the levels of {grouping(analysis.study)}"
    text += f" with {len(draws.values) + failed} replicates"
    if failed:
        text += f" ({failed} failed)"
    text += ", adjusted for small samples" if draws.adjust else ", as unadjusted percentiles"
    if draws.bias is not None:
        text += " and for the simulated bias of the spectral estimates"
    if draws.reselect:
        text += ", with data-driven choices repeated in each replicate"
    sentences = [f"{text}; its seed is not recorded, so a repetition will differ slightly."]
    # Errors other than the default still decide the test and the degrees of freedom.
    if analysis.fit.cov_type != ("HC2" if analysis.fit.data.groups is None else "cluster"):
        sentences.append(f"Before the bootstrap, standard errors were {_errors(analysis, cite)}.")
    if draws.unrestricted.all():
        sentences.append(
            "Intervals were those of ordinary least squares, extended to contain the estimate."
        )
    elif draws.unrestricted.any():  # in files of version 1
        columns = names(analysis.design_columns[draws.unrestricted])
        sentences.append(
            f"Intervals for {columns} were those of ordinary least squares; the others do not "
            "allow for bias from shrinkage or selection."
        )
    elif not analysis.fit.unbiased:
        sentences.append("Intervals do not allow for bias from shrinkage or selection.")
    return sentences


def _test(analysis: Analysis, cite: Citations) -> list[str]:
    inference, fit = analysis.inference, analysis.fit
    test = default_test(fit, inference.draws)
    if fit.ols is None:
        return ["There were too few recordings for tests."]
    if test == "bootstrap":
        how = "comparing its largest absolute t statistic with the bootstrap distribution"
    elif test == "sign-flip":
        how = _sign_flips(analysis, cite)
    elif classical_choice(fit.ols) == "pillai":
        how = "Pillai's trace"
    else:
        how = f"its integrated squared effect, with an F approximation {cite('box1954')}"
    where = "" if fit.unbiased else ", in the fit by ordinary least squares,"
    noun = ROW_NOUNS[analysis.question.kind]
    against = " against zero" if analysis.question.kind == "means" else ""
    sentences = [f"Each {noun} was tested{against}{where} by {how}."]
    if analysis.stage1.lines is not None and test == "sign-flip":
        sentences.append("The test included the narrow lines.")
    for axis in analysis.stage1.basis.part.others:
        sentences.append(
            f"Whether an effect changed over {axis.dim} was tested separately, by least squares."
        )
    if _families(analysis):
        families = in_words(_families(analysis))
        sentences.append(
            f"{noun.capitalize()}s were tested jointly over {families}, and p-values for single "
            f"{families} were adjusted by {_rule(test, cite)}."
        )
    return sentences + _correction(analysis, test, cite)


def _rule(test: str, cite: Citations) -> str:
    if test == "sign-flip":
        return f"step-down resampling {cite('westfall1993')}"
    return f"Holm's method {cite('holm1979')}"


def _correction(analysis: Analysis, test: str, cite: Citations) -> list[str]:
    """Say how the number of terms, means or comparisons was allowed for."""
    question = analysis.question
    if not question.is_family:
        return ["No correction was made for the number of terms."]
    if question.family_size == 1:
        return []
    shared = " with the same sign flips for all" if test == "sign-flip" else ""
    return [
        f"The {question.family_size} {question.kind} formed one family: the p-values of their "
        f"curves were adjusted by {_rule(test, cite)}{shared}, and the confidence bands were "
        "widened by Bonferroni's rule to hold for all of them together.",
        "In any table of frequency bands or peaks, p-values were adjusted within each "
        f"{ROW_NOUNS[question.kind]} and then across the family by Bonferroni's rule, or over the "
        f"whole table by Holm's method {cite('holm1979')} where that gave smaller values.",
    ]


def _sign_flips(analysis: Analysis, cite: Citations) -> str:
    patterns = len(analysis.inference.flips.signs)
    flips = f"all {patterns + 1} distinct"
    if patterns == FLIPS:  # a joint test of many parts may stop early
        flips = f"up to {FLIPS} fixed" if _families(analysis) else f"{FLIPS} fixed"
    units = "recordings' residuals"
    if respected_groups(analysis.fit) is not None:
        units = f"residuals, in which recordings with the same {grouping(analysis.study)} were "
        units += "flipped together"
    return (
        f"a wild bootstrap {cite('cameron2008')} with {flips} patterns of sign flips of the "
        f"{units}. The test statistic combined the largest robust F statistics found along the "
        "effect curve, along smoothed versions of it, and along differences between a lightly and "
        "a heavily smoothed version, which bring out narrow features. Small p-values were "
        "extrapolated from the tail of the bootstrap distribution, or replaced by a bound from the "
        "F distribution where that was smaller"
    )
