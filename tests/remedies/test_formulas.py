"""Advice on the formula and the covariates."""

import re

import numpy as np
import pandas as pd
from remedies.following import (
    GROUP,
    PEOPLE,
    SERIES,
    TABLE,
    Case,
    N,
    each_remedy,
    finds_effect,
    fit_table,
    follow_error,
    same_as,
)

CLEAN, WITH_AGE = same_as(), same_as(formula="y ~ x + age")
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(PEOPLE["age"], "D")


def first(value, column):
    return [value, *column[1:]]


def column(**columns):
    return {"data": TABLE.assign(**columns)}


def suggested_formula(message):
    return {"formula": re.search(r"out of: (.*)", message)[1]}


def written_formula(message):
    return {"formula": message.rpartition(": ")[2]}


def written_term(fixed):
    return lambda message: {"formula": f"y ~ {fixed} + {message.rpartition(': ')[2]}"}


def random_case(phrase, right, remedy):
    given = {"formula": f"y ~ {right}", "data": HOMES, "method": None}
    return Case(phrase, fit_table, given, [remedy], finds_effect)


AGE = {"formula": "y ~ x + age"}
HOMES = TABLE.assign(home=np.arange(N) // 3, town=np.arange(N) // 6)


ERRORS = [
    Case(
        "holds dates or durations",
        fit_table,
        AGE | column(age=DAYS),
        [column(age=(DAYS - pd.Timestamp("2020-01-01")).dt.days)],
        WITH_AGE,
    ),
    Case(
        "is infinite",
        fit_table,
        AGE | column(age=first(np.inf, PEOPLE["age"])),
        [{"data": TABLE}],
        WITH_AGE,
    ),
    Case(
        "is mostly numbers",
        fit_table,
        AGE | column(age=first("20 years", PEOPLE["age"].astype(str))),
        [column(age=PEOPLE["age"].astype(str))],
        WITH_AGE,
    ),
    Case(
        "wrap the column in C",
        fit_table,
        {"formula": "y ~ x + dose"}
        | column(dose=["1", "1", "2", "2", "3", "3", "4", "4", "5", "5", "6+", "6+"]),
        [{"formula": "y ~ x + C(dose)"}],
        same_as(formula="y ~ x + dose", **column(dose=list("aabbccddeeff"))),
    ),
    Case("needs a '~'", fit_table, {"formula": "x"}, [{"formula": "y ~ x"}], CLEAN),
    Case(
        "has no terms",
        fit_table,
        {"formula": "y ~ 0"},
        [{"formula": "y ~ 1"}],
        same_as(formula="~ 1", data=PEOPLE, series=SERIES),
    ),
    Case("cannot use '.'", fit_table, {"formula": "y ~ ."}, [suggested_formula], WITH_AGE),
    Case("Write C", fit_table, {"formula": "y ~ factor(x)"}, [{"formula": "y ~ C(x)"}], CLEAN),
    Case(
        "for a natural spline",
        fit_table,
        {"formula": "y ~ x + ns(age, 3)"},
        [{"formula": "y ~ x + cr(age, df=3, constraints='center')"}],
        finds_effect,
    ),
    Case(
        "Did you mean np.log",
        fit_table,
        {"formula": "y ~ x + log(age)"},
        [{"formula": "y ~ x + np.log(age)"}],
        finds_effect,
    ),
    Case("Did you mean 'age'", fit_table, {"formula": "y ~ x + Age"}, [AGE], WITH_AGE),
    Case(
        "is not a power",
        fit_table,
        {"formula": "y ~ x + age^2"},
        [{"formula": "y ~ x + I(age ** 2)"}],
        same_as(**AGE, **column(age=PEOPLE["age"] ** 2)),
    ),
    random_case("brackets of its own", "x + 1 | home", {"formula": "y ~ x + (1 | home)"}),
    random_case("part of an interaction", "x * (1 | home)", {"formula": "y ~ x + (1 + x | home)"}),
    random_case("must also be a fixed term", "(x | home)", written_formula),
    random_case("spelt alike", "center(x) + (x | home)", written_formula),
    random_case("declared uncorrelated", "(x || home)", written_formula),
    random_case("in a single term", "x + (1 | home) + (0 + x | C(home))", written_formula),
    random_case("not nested ones", "x + (1 | town/home)", {"formula": "y ~ x + (1 | town)"}),
    random_case("not by commas", "x + (1, x | home)", written_term("x")),
    random_case("constant within every", "x + town + (x + town | home)", written_term("x + town")),
    random_case(
        "not crossed or nested",
        "x + (1 | home) + (1 | town)",
        {"formula": "y ~ x + (1 | town)"},
    ),
    random_case(
        "as a fixed term in C", "(1 | home) + (1 | x)", {"formula": "y ~ C(x) + (1 | home)"}
    ),
    random_case(
        "joins the labels",
        "x + (1 | town:home)",
        {"formula": "y ~ x + (1 | both)"}
        | column(both=HOMES["town"].astype(str) + "/" + HOMES["home"].astype(str)),
    ),
    Case(
        "build it without groups=",
        fit_table,
        {"formula": "y ~ x + (1 | home)", "data": HOMES, "groups": "town"},
        [{"groups": None}],
        finds_effect,
    ),
    Case(
        "For a logical 'or'",
        fit_table,
        {"formula": "y ~ (x | z)"} | column(z=0),
        [{"formula": "y ~ I(x | z)"}],
        CLEAN,
    ),
    Case(
        "not a Python name",
        fit_table,
        {"formula": "y ~ x + my age"} | column(**{"my age": PEOPLE["age"]}),
        [{"formula": 'y ~ x + Q("my age")'}],
        WITH_AGE,
    ),
    Case(
        "both a column and the function",
        fit_table,
        {"formula": "y ~ C(x) + C"} | column(C=PEOPLE["age"]),
        [{"formula": 'y ~ C(x) + Q("C")'}, {"formula": "y ~ C(x) + age"}],
        WITH_AGE,
    ),
    Case(
        "as one name",
        fit_table,
        {"formula": "y ~ \u00b5 + \u03bc"} | column(**{"\u00b5": GROUP, "\u03bc": PEOPLE["age"]}),
        [{"formula": 'y ~ Q("\u00b5") + Q("\u03bc")'}],
        WITH_AGE,
    ),
    Case(
        "Remove it from the formula",
        fit_table,
        {"formula": "y ~ x + site"} | column(site="a"),
        [{"formula": "y ~ x"}],
        CLEAN,
    ),
    Case("no effect to estimate", fit_table, AGE | column(age=30), [{"formula": "y ~ x"}], CLEAN),
    Case(
        "Remove one of them", fit_table, AGE | column(age=2 * GROUP), [{"formula": "y ~ x"}], CLEAN
    ),
    Case(
        "add constraints='center'",
        fit_table,
        {"formula": "y ~ x + cr(age, df=3)"},
        [
            {"formula": f"y ~ x + {spline}(age, df=3, constraints='center')"}
            for spline in ("cr", "cc")
        ],
        finds_effect,
    ),
]


@each_remedy(ERRORS)
def test_errors(case, remedy):
    follow_error(case, remedy)
