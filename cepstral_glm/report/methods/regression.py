"""The sentences about stage 2: the design, the estimator, and what it chose."""

import numbers
from typing import Any

from ...inference.fit import Fit
from ...inputs.design.scope import DEFAULT_NAMES
from ...inputs.study import Study
from ..analysis import Analysis
from ..tables.structure import selected_terms
from ..wording import RULES, in_words
from .bibliography import Citations
from .prose import built_in_name, counted, exact, grouping, names, quoted

# By the estimator's class: what the paragraph calls it, and the keys of its references.
ESTIMATORS = {
    "OLS": ("ordinary least squares", ()),
    "Mixed": ("a linear mixed model fitted by REML", ("patterson1971", "laird1982")),
    "ReducedRank": ("reduced-rank regression", ("izenman1975",)),
    "Envelope": ("a predictor envelope", ("cook2013",)),
    "ResponseEnvelope": ("a response envelope", ("cook2010",)),
    "SparseEnvelope": ("a variant of the sparse response envelope", ("su2016",)),
    "SIR": ("sliced inverse regression", ("li1991",)),
    "Sparse": ("a group lasso over terms", ("yuan2006",)),
    "SparseReducedRank": ("sparse reduced-rank regression", ("chen2012",)),
    "MRCE": ("the approximate lasso with covariance estimation, MRCE", ("rothman2010",)),
}
SIZES = {"rank": "rank", "dim": "dimension", "penalty": "penalty"}


def describe_regression(analysis: Analysis, cite: Citations) -> list[str]:
    """Describe the regression of the coefficients on the covariates."""
    study, fit = analysis.study, analysis.fit
    name = built_in_name(fit.estimator)
    if name in ESTIMATORS:
        title, keys = ESTIMATORS[name]
        method = f"{title} {cite(*keys)}" if keys else title
        method = ", ".join([method, *_options(study, fit, cite)])
    elif name == "ScikitLearn":
        regressor = " ".join(repr(getattr(fit.estimator, "regressor", None)).split())
        method = f"the scikit-learn regressor {quoted(regressor)}"
    else:
        method = f"the estimator {quoted(fit.title)}, whose code and settings are not recorded here"
    sentences = [f"The coefficients were regressed on {_design(study)} using {method}."]
    sentences += _outside_names(study)
    if study.groups is not None:
        levels = counted(len(study.groups.labels), "level")
        sentences.append(f"Recordings were nested within {levels} of {grouping(study)}.")
    if name in ESTIMATORS:
        sentences += _choices(study, fit, cite)
    if (terms := selected_terms(fit)) is not None:
        sentences.append(f"The fit retained {names(terms) if terms else 'no term'}.")
    if not fit.estimate.converged:
        sentences.append("The fit did not converge.")
    return sentences


def _design(study: Study) -> str:
    if study.formula is None:
        return f"a design matrix with the columns {names(study.design.columns)}"
    return f"the covariates (formula {quoted(study.formula)})"


def _outside_names(study: Study) -> list[str]:
    """Name what the right side of the formula took from the user's program, and not the data."""
    side = study.design.side
    if side is None:
        return []
    clauses = []
    for name in side.required:
        value = side.scope.get(name)
        if isinstance(value, numbers.Real):
            clauses.append(f"{quoted(name)} was {exact(float(value))}")
        elif name not in DEFAULT_NAMES:
            clauses.append(f"{quoted(name)} came from our own code")
    return [f"In the formula, {in_words(clauses)}."] if clauses else []


def _options(study: Study, fit: Fit, cite: Citations) -> list[str]:
    """Return a phrase for each option of a built-in estimator, other than its sizes."""
    estimator: Any = fit.estimator
    name, phrases = built_in_name(estimator), []
    if name == "Mixed":
        phrases.append(f"with {_random_part(fit)} for each level of {grouping(study)}")
    if name == "SIR":
        phrases.append(
            f"with {estimator.slices} slices, averaged over random projections of the "
            f"coefficients (seed {estimator.seed})"
        )
    if name == "Envelope" and estimator.standardize:
        phrases.append("on standardised covariates")
    if name == "ResponseEnvelope" and estimator.terms:
        phrases.append(f"reducing only {names(estimator.terms)} {cite('su2011')}")
    if name in ("Sparse", "SparseReducedRank"):
        weights = f"adaptive weights {cite('wang2008')}" if estimator.adaptive else "fixed weights"
        refit = "an unpenalised refit" if estimator.refit else "no refit"
        phrases.append(f"with {weights} and {refit}")
    if getattr(estimator, "keep", ()):
        phrases.append(f"leaving {names(estimator.keep)} unrestricted")
    if name == "MRCE":
        given = estimator.precision_penalty
        penalty = "√(log K / N)" if given is None else exact(given)
        phrases.append(f"with a penalty of {penalty} on the inverse covariance")
        terms = fit.data.terms
        if len(set(terms)) < len(terms):
            phrases.append(f"penalising each term's columns together {cite('yuan2006')}")
        if any(":" in term for term in terms):
            phrases.append("with interactions made orthogonal to the terms that they contain")
    # Parts that are fitted one by one leave no common sizes.
    if name in ("SparseEnvelope", "MRCE") and not fit.estimate.sizes:
        phrases.append("separately for each channel, pair or level")
    notes = " ".join(fit.estimate.notes)
    if "principal components" in notes and name == "Mixed":
        phrases.append(
            "and with random-effect and residual covariances that were unstructured in the leading "
            "principal components and proportional to each other in the remaining ones"
        )
    elif "principal components" in notes:
        phrases.append("guided by the coefficients' leading principal components")
    if "estimated by SIMPLS" in notes:
        phrases.append("estimated by SIMPLS because maximum likelihood was not possible")
    return phrases


def _random_part(fit: Fit) -> str:
    random = fit.data.random
    if random is None or not random.columns:
        return "a random intercept curve"
    slopes = f"random slopes of {names(dict.fromkeys(fit.data.terms[i] for i in random.columns))}"
    return f"a random intercept curve and {slopes}" if random.intercept else slopes


def _choices(study: Study, fit: Fit, cite: Citations) -> list[str]:
    """Say how the rank, the dimension and the penalty were set, and what they came to."""
    estimator: Any = fit.estimator
    clauses, rules = [], []
    for size, noun in SIZES.items():
        asked = getattr(estimator, size, None)
        if asked is None:
            continue
        if not isinstance(asked, str):
            clauses.append(f"{noun} was preset to {exact(asked)}")
            continue
        choice = fit.estimate.selections.get(size)
        rule = asked if choice is None else choice.criterion
        value = f", {float(fit.estimate.sizes[size]):.4g}," if size in fit.estimate.sizes else ""
        clause = f"{noun}{value} was chosen by {_rule(estimator, size, rule, cite)}"
        if rule != asked:
            clause += f" (in place of {RULES[asked]}, which needs more recordings)"
        if built_in_name(estimator) == "MRCE" and choice is None and rule != "cv":
            clause += " (or by cross-validation, where recordings were too few)"
        if size == "dim" and hasattr(estimator, "max_dim"):
            clause += f" among those up to {estimator.max_dim} and the full one"
        clauses.append(clause)
        rules.append(rule)
    if not clauses:
        return []
    sentences = [f"The {'; the '.join(clauses)}."]
    # MRCE may cross-validate its pilot fit, or the penalty of some part, without a record of it.
    if "cv" in rules or built_in_name(estimator) == "MRCE":
        lead = "Cross-validation" if "cv" in rules else "Any cross-validation"
        whole = ""
        if fit.data.groups is not None:
            whole = f", and kept recordings with the same {grouping(study)} in the same fold"
        sentences.append(
            f"{lead} used up to {estimator.folds} folds and "
            f"{counted(estimator.repeats, 'repeat')} (seed {estimator.seed}){whole}."
        )
    return sentences


def _rule(estimator: Any, size: str, rule: str, cite: Citations) -> str:
    if rule == "bic" and size == "penalty" and built_in_name(estimator) != "MRCE":
        return f"extended BIC {cite('chen2008')}"
    return RULES[rule]
