"""Trigger a message, change what it says to change, and look at the result.

A ``Case`` is one message. Its ``run`` takes keyword arguments: ``given`` are those that trigger the
message, and each of the ``remedies`` is laid over them. A remedy that needs numbers from the
message is a function of its text. Write ``OMIT`` for an argument that is to be left out.
"""

import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel, CepstralWarning

OMIT = object()
N = 12
GROUP = np.arange(N) % 2
# The second group has twice the amplitude, so this is its effect on log power at every frequency.
EFFECT = np.log(4)


class Case(NamedTuple):
    phrase: str
    run: Callable
    given: dict
    remedies: list
    check: Callable
    remains: str | None = None  # a warning that is still due, as the data have another flaw


def each_remedy(cases):
    rows = [
        pytest.param(case, remedy, id=f"{case.phrase}-{number}")
        for case in cases
        for number, remedy in enumerate(case.remedies)
    ]
    return pytest.mark.parametrize(("case", "remedy"), rows)


def heard(run, arguments):
    """Return the result and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CepstralWarning)
        result = run(**{name: value for name, value in arguments.items() if value is not OMIT})
    return result, [str(one.message) for one in caught if issubclass(one.category, CepstralWarning)]


def followed(case, remedy, message):
    """Return the checked result of a remedy, which must bring no other warning either."""
    change = remedy(message) if callable(remedy) else remedy
    result, messages = heard(case.run, case.given | change)
    unexpected = [one for one in messages if not (case.remains and re.search(case.remains, one))]
    assert not unexpected, unexpected
    case.check(result)
    return result


def follow_error(case, remedy):
    with pytest.raises((ValueError, TypeError, KeyError), match=case.phrase) as caught:
        heard(case.run, case.given)
    followed(case, remedy, str(caught.value))


def follow_warning(case, remedy):
    messages = heard(case.run, case.given)[1]
    matching = [message for message in messages if re.search(case.phrase, message)]
    assert len(matching) == 1, messages
    followed(case, remedy, matching[0])


def follow_note(case, remedy):
    notes = " ".join(heard(case.run, case.given)[0].summary().notes)
    assert re.search(case.phrase, notes)
    assert not re.search(case.phrase, " ".join(followed(case, remedy, notes).summary().notes))


def number_after(words, message):
    return float(re.search(re.escape(words) + r" ?(\d+\.?\d*)", message)[1])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def louder(series):
    """Double the amplitude of every second recording."""
    return [one * (1 + row % 2) for row, one in enumerate(series)]


def fit_series(series, then=None, **options):
    """Regress on a group that every second recording is in."""
    exog = np.c_[np.ones(len(series)), np.arange(len(series)) % 2]
    res = CepstralModel(series, exog, **options).fit()
    return then(res) if then else res


SERIES = np.array(louder(noise(N, 256)))
PEOPLE = pd.DataFrame({"x": GROUP, "age": 20.0 + np.arange(N) * 7 % N})
TABLE = PEOPLE.assign(y=list(SERIES))


def fit_table(formula="y ~ x", data=TABLE, method="ols", fit=None, then=None, **options):
    res = CepstralModel.from_formula(formula, data, **options).fit(method, **fit or {})
    return then(res) if then else res


def finds_effect(res):
    """The first covariate's mean effect is right, to a quarter of what is to be found."""
    assert np.isfinite(res.params.to_numpy()).all()
    assert_allclose(res.effects()["estimate"].isel(term=1).mean(), EFFECT, atol=EFFECT / 4)


def finds_no_effect(res):
    """For coherence and quantile spectra, which do not depend on amplitude."""
    assert_allclose(res.effects()["estimate"].isel(term=1).mean(), 0, atol=0.1)


def finds_flat_effect(res):
    """The effect is right over the frequencies that are modelled, not just on average."""
    curve = res.effects()["estimate"].isel(term=1)
    error = float(np.sqrt(((curve - EFFECT) ** 2).mean()))
    assert error < EFFECT / 4, error


def estimates(expected, atol=EFFECT / 4):
    """Return a check of the group's rows in a table of effects."""
    return lambda table: assert_allclose(table.loc["x1", "estimate"], expected, atol=atol)


def same_as(**clean):
    """Return a check that a fit equals that of the clean form of its study."""
    return lambda res: assert_allclose(res.params, fit_table(**clean).params, atol=1e-8)


def cut(series, length, rows=(0,)):
    return [one[:length] if row in rows else one for row, one in enumerate(series)]


def with_nan(series, where):
    series = np.array(series)
    series[where] = np.nan
    return series


def without_pair(series):
    """Drop the first recording, and the second too, which keeps the groups alternating."""
    return {"series": series[2:]}
