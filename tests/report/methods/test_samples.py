"""What the paragraph says of durations, sample sizes, lost samples, means and comparisons."""

import numpy as np
import pytest
from helpers import fit

pytestmark = pytest.mark.filterwarnings("ignore::cepstral_glm.CepstralWarning")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"fs": 4}, "128 samples (32 s), sampled"),
        ({"fs": 8, "freq_unit": "cycles per hour"}, "128 samples (16 hours), sampled"),
        ({"fs": 8, "freq_unit": "bpm"}, "128 samples, sampled"),
        ({}, "recordings of 128 samples."),
    ],
)
def test_lengths_are_given_in_time_if_its_unit_is_known(frame, options, phrase):
    assert phrase in fit(frame, **options).methods()


def test_levels_are_counted_among_those_analysed(frame):
    frame.loc[["s0", "s2"], "age"] = np.nan  # the only women of one family
    text = fit(frame, groups="family").methods()
    assert (
        "“F” in 18 recordings from 9 levels of “family” and "
        "“M” in 20 recordings from 10 levels of “family”."
    ) in text


def test_missing_and_unused_samples_are_counted(frame, rng):
    series = rng.normal(size=(40, 1000))
    series[:4, 40:240] = np.nan  # the first 40 of the other 800 samples hold no window
    text = fit(frame.assign(series=list(series)), k="auto", gaps="allow", window=128).methods()
    assert "2% of the samples were missing or marked" in text
    assert "In 4 recordings, some samples" in text and "(at most 5% of a series)" in text


def test_a_family_is_described_with_its_correction(frame):
    res = fit(frame, "series ~ site + age")
    text = res.pairwise("site", at={"age": 50}).methods()
    assert "differences between the marginal means of site, at age = 50 (Searle et al." in text
    assert "The 3 comparisons formed one family" in text and "the same sign flips for all" in text
    assert "No correction" not in text and "10.1080/00031305.1980.10483031" in text
    classical = res.model.fit(cov_type="nonrobust").pairwise("site")
    assert not classical.anova()["test"].str.contains("flip").any()
    assert "curves were adjusted by Holm's method" in classical.methods()
    single = res.comparisons({"per decade": "10 * age"}).methods()
    assert "“per decade”" in single and "family" not in single and "Searle" not in single
