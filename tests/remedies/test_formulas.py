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


AGE = {"formula": "y ~ x + age"}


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
    Case(
        "looks like a random effect",
        fit_table,
        {"formula": "y ~ x + (1 | home)"} | column(home=np.arange(N) // 2),
        [{"formula": "y ~ x", "groups": "home", "method": "mixed"}],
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
