import _thread
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_same, fit
from threadpoolctl import threadpool_info, threadpool_limits

from cepstral_glm import CepstralModel
from cepstral_glm._parallel import Runner
from cepstral_glm.families import Power
from cepstral_glm.whittle import likelihood as whittle


def model_of(frame):
    return CepstralModel.from_formula("series ~ age", frame, k=3)


def test_long_jobs_run_without_stderr(frame, monkeypatch):
    expected = fit(frame)
    monkeypatch.setattr(sys, "stderr", None)
    assert_same(fit(frame, progress=True).bootstrap(20, seed=0), expected)


@pytest.fixture
def default_sigint_handler():
    """Let Ctrl-C raise KeyboardInterrupt even in a background job, which starts with it ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("default_sigint_handler")
def test_ctrl_c_stops_workers_inside_a_whittle_search(rng, monkeypatch):
    """The search is made endless, so only a worker that notices can end in time."""
    model = CepstralModel(rng.normal(size=(300, 3000)), np.ones(300), k=8, n_jobs=2)
    first, step, deadline = threading.Lock(), whittle.newton_step, time.monotonic() + 20

    def interrupting(*args):
        assert threading.current_thread() is not threading.main_thread()
        assert time.monotonic() < deadline
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        return step(*args)

    monkeypatch.setattr(whittle, "newton_step", interrupting)
    monkeypatch.setitem(whittle.TOLERANCE, np.float32, -1)
    monkeypatch.setitem(whittle.MAX_ITERATIONS, np.float32, 10**9)
    with pytest.raises(KeyboardInterrupt):
        model.fit()
    assert time.monotonic() < deadline - 10
    assert not [one for one in threading.enumerate() if one.name.startswith("cepstral_glm")]
    monkeypatch.undo()
    assert model.fit().nobs == 300


def test_two_models_run_side_by_side_and_leave_blas_as_found(frame, monkeypatch):
    meeting, measure = threading.Barrier(2, timeout=10), Power.measure

    def meet(*args):
        list(Runner().map(lambda _: meeting.wait(), [0], ""))
        return measure(*args)

    monkeypatch.setattr(Power, "measure", meet)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        assert_same(*pool.map(CepstralModel.fit, [model_of(frame), model_of(frame)]))
        assert threadpool_info()[: len(before)] == before


def test_a_shared_model_does_stage_1_once_and_pickles_meanwhile(frame, monkeypatch):
    model, copies, measure = model_of(frame), [], Power.measure

    def slow(*args):
        copies.append(pickle.dumps(model))
        time.sleep(0.2)
        return measure(*args)

    monkeypatch.setattr(Power, "measure", slow)
    with ThreadPoolExecutor(2) as pool:
        assert_same(*pool.map(CepstralModel.fit, [model, model]))
    assert len(copies) == 1
    assert_same(pickle.loads(copies[0]).fit(), model.fit())
