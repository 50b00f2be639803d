import mne
import numpy as np
import pandas as pd
import pytest

from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.families import TimeVarying

X = np.random.default_rng(0).normal(size=(4, 3, 1, 500))  # from -1 to 4 s
TIMES = np.arange(500) / 100 - 1
PEOPLE = pd.DataFrame({"group": [0, 0, 1, 1]})


def epochs_of(spans):
    info = mne.create_info(["Cz"], 100, "eeg")
    whole = [mne.EpochsArray(one, info, tmin=-1, verbose="error") for one in X]
    return [one.crop(*span, verbose="error") for one, span in zip(whole, spans, strict=True)]


def aligned(series):
    return CepstralModel.from_formula("~ group", PEOPLE, series=series, family=TimeVarying(0.3, 2))


def assert_same(found, expected):
    np.testing.assert_allclose(found.cepstra["cepstrum"], expected.cepstra["cepstrum"], atol=1e-9)


def test_epochs_are_cropped_to_the_span_that_all_share():
    found = aligned(epochs_of([(-1, 2), (-1, 2), (-0.5, 2.5), (-0.5, 2.5)]))
    assert_same(found, aligned(epochs_of([(-0.5, 2)] * 4)))


def test_stamps_count_from_an_event_only_if_they_have_a_baseline():
    series = [pd.Series(one[0, 0], TIMES) for one in X]
    ragged = [one.iloc[10 * i : 400 + 10 * i] for i, one in enumerate(series)]
    assert_same(aligned(ragged), aligned([one.iloc[30:400] for one in series]))
    from_zero = [one.iloc[100 : 400 + 10 * i] for i, one in enumerate(series)]
    assert aligned(from_zero)._study.lengths.tolist() == [300, 310, 320, 330]


def test_a_short_or_empty_shared_span_names_its_cause():
    with pytest.warns(DataWarning, match="those of 3 end at 0 s"):
        aligned(epochs_of([(-1, 3)] * 3 + [(-1, 0)]))
    with pytest.raises(ValueError, match="the epochs of 3 begin at 2 s"):
        aligned(epochs_of([(-1, 1)] * 3 + [(2, 3)]))
