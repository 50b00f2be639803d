"""Tests, bands and clusters run on the model's threads, show its progress and stop at Ctrl-C."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest

from cepstral_glm import CepstralModel, load
from cepstral_glm._parallel import Runner, stop_if_abandoned
from cepstral_glm.inference.hypothesis.sign_flip_test import SignFlipTest

CHANNELS = 16  # enough for two batches


def fitted(**options):
    series = np.random.default_rng(0).normal(size=(24, CHANNELS, 256))
    data = pd.DataFrame({"x": np.arange(24) % 2})
    options |= {"series": series, "fs": 64, "dims": ("channel", "time")}
    return CepstralModel.from_formula("~ x", data, **options).fit()


def clusters(res):
    return res.clusters("x", adjacency=np.ones((CHANNELS, CHANNELS), bool))


@pytest.mark.parametrize(
    ("ask", "labels"),
    [
        (lambda res: res.summary(), ["Sign-flip tests", "Intervals"]),
        (lambda res: res.anova(), ["Sign-flip tests"]),
        (lambda res: res.sel(channel=[0, 1]).anova(), ["Sign-flip tests"]),
        (lambda res: res.ranges(), ["Correlation of parts", "Intervals", "Bands by sign flips"]),
        (lambda res: res.band_effects({"alpha": (8, 12)}), ["Intervals", "P-values"]),
        (clusters, ["Contrasts", "Clusters"]),
    ],
)
def test_tables_show_progress_as_the_model_was_told(ask, labels, capsys):
    ask(fitted(progress=False))
    assert not capsys.readouterr().err
    ask(fitted(progress=True))
    shown = capsys.readouterr().err
    assert all(label in shown for label in labels)


def test_a_report_shows_progress(tmp_path, capsys):
    fitted(progress=True).sel(channel=[0, 1]).report(tmp_path / "report.html")
    assert "Sign-flip tests" in capsys.readouterr().err


def test_a_loaded_fit_has_the_default_threads_and_progress(tmp_path):
    fitted(progress=False, n_jobs=1).save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc")._analysis.inference.runner == Runner(None, None)


def test_threads_change_no_table():
    one, two = fitted(n_jobs=1), fitted(n_jobs=2)
    pd.testing.assert_frame_equal(one.anova(by="channel"), two.anova(by="channel"))
    pd.testing.assert_frame_equal(clusters(one), clusters(two))
    assert one.effects(simultaneous=True).equals(two.effects(simultaneous=True))


def test_ctrl_c_stops_a_summary_and_leaves_the_results_usable(monkeypatch):
    """The tests are made endless, so the summary returns only if its workers are told to stop."""
    res, first = fitted(n_jobs=2), threading.Lock()

    def endless(*args):
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        for _ in range(2000):
            stop_if_abandoned()
            threading.Event().wait(0.01)
        overran.append(True)

    overran = []
    monkeypatch.setattr(SignFlipTest, "evidence", endless)
    # A background job starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            res.summary()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not overran
    monkeypatch.undo()
    pd.testing.assert_frame_equal(res.anova(), fitted(n_jobs=1).anova())
