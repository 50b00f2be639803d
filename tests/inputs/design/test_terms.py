"""Our expansion of a formula must be patsy's, for as long as the formula can be built."""

import numpy as np
import patsy
import pytest

from cepstral_glm.inputs.design.terms import MAX_TERMS, expand


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return str(rng.choice([*"abcdabcdabcd012", "-1", "-0", "+a", "-a", "f(a + b)"]))
    operator = rng.choice(["+", "+", "-", "*", ":", "/", "**"])
    right = rng.choice([*"01223a", "1.5"]) if operator == "**" else random_formula(rng, depth - 1)
    text = f"{random_formula(rng, depth - 1)} {operator} {right}"
    return f"({text})" if rng.random() < 0.5 else text


def terms_or_error(expander, text):
    try:
        return [term.name() for term in expander(text).rhs_termlist]
    except patsy.PatsyError as error:
        return str(error)


def test_terms_and_errors_are_those_of_patsy():
    rng = np.random.default_rng(0)
    for text in ["a ~ b", "a + (b ~ c)", *(random_formula(rng, 3) for _ in range(2000))]:
        expected = terms_or_error(patsy.ModelDesc.from_formula, "~" + text)
        assert terms_or_error(expand, text) == expected, text


def test_a_long_sum_does_not_overflow_the_stack():
    text = " + ".join(f"x{i}" for i in range(MAX_TERMS))
    assert len(expand(text).rhs_termlist) == 1 + MAX_TERMS


@pytest.mark.parametrize(("operator", "template"), [("*", "{}"), ("+", "({}) ** 40")])
def test_an_explosion_of_terms_is_refused(operator, template):
    with pytest.raises(ValueError, match=f"limit of {MAX_TERMS} terms"):
        expand(template.format(operator.join(f"x{i}" for i in range(40))))
