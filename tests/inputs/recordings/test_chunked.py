import _thread
import signal
import threading
import time
import tracemalloc

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, fit

from cepstral_glm import CepstralModel, DataWarning, _parallel, measure_spectra
from cepstral_glm.inputs.recordings.blocks import Collector, in_order
from cepstral_glm.spectra import cells


@pytest.fixture
def dataset(frame):
    matrix = np.stack(frame["series"])
    matrix[3, 100:], matrix[11, 50] = np.nan, np.nan
    return xr.Dataset(
        {"series": (("time", "who"), matrix.T), "age": ("who", frame["age"].to_numpy())},
        {"who": np.arange(100, 140), "time": np.arange(128) / 64},
    )


def both(first, second, formula, **options):
    with pytest.warns(DataWarning, match="gap.* 111"):
        return fit(first, formula, k="aic", **options), fit(second, formula, k="aic", **options)


@pytest.mark.parametrize("chunks", [{"who": 7}, {"time": 50}, {"who": 1}])
@pytest.mark.parametrize("left", ["series", "np.diff(series) / age"])
def test_chunked_equals_in_memory(dataset, chunks, left):
    lazy, eager = both(dataset.chunk(chunks), dataset, f"{left} ~ age")
    xr.testing.assert_allclose(lazy.cepstra, eager.cepstra)
    xr.testing.assert_allclose(lazy.model.periodogram(), eager.model.periodogram())
    assert lazy.model.fs == 64


def test_labels_are_matched_across_chunks(frame):
    array = xr.DataArray(np.stack(frame["series"]), {"id": list(frame.index)}, ("id", "time"))
    shuffled = frame.sample(frac=1, random_state=0)
    assert_same(fit(shuffled, "~ age + sex", series=array.chunk({"id": 9})), fit(frame))


def test_the_data_are_read_three_times(frame):
    reads = []

    def counted(block):
        reads.append(len(block))
        return block

    lazy = da.from_array(np.stack(frame["series"]), (10, -1))
    lazy = lazy.map_blocks(counted, meta=np.empty((0, 0)))
    res = fit(frame, "~ age", series=lazy, k="aic")
    res.bootstrap(5, seed=0).plot_diagnostics()
    assert sum(reads) == 3 * 40


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_on_a_local_cluster(dataset, tmp_path):
    dataset.chunk({"who": 8}).to_zarr(tmp_path / "study.zarr")
    workers = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **workers) as cluster,
        distributed.Client(cluster) as client,
    ):
        lazy, eager = both(xr.open_zarr(tmp_path / "study.zarr"), dataset, "np.diff(series) ~ age")
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 15
    xr.testing.assert_allclose(lazy.cepstra, eager.cepstra)


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
@pytest.mark.parametrize(
    ("where", "value", "options", "chunks_read"),
    [
        (np.s_[:0], 0, {}, 4),
        (np.s_[2, 1], 0, {}, 4),  # a flat channel
        (np.s_[2, :, 50], np.nan, {}, 4),  # a recording that is dropped
        (np.s_[2, :, -3:], np.nan, {"window": 200}, 5),  # a shorter one
        (np.s_[:, 1], 0, {}, 8),  # a channel that is left out
        (np.s_[:, :, 450:], np.nan, {}, 8),  # another window
        (np.s_[2, :, 50], np.nan, {"gaps": "allow"}, 12),
    ],
)
def test_only_what_was_not_foreseen_is_read_again(where, value, options, chunks_read):
    values, reads = np.random.default_rng(0).normal(size=(20, 3, 600)), []
    values[where] = value
    x = np.r_[np.arange(19), np.nan]

    def counted(block):
        reads.append(len(block))
        return block

    chunked = da.from_array(values, (5, -1, -1)).map_blocks(counted, meta=np.empty((0, 0, 0)))
    lazy, eager = (
        CepstralModel(series, np.c_[np.ones(20), x], dims=("channel", "time"), **options)
        for series in (chunked, values)
    )
    xr.testing.assert_allclose(lazy.cepstra, eager.cepstra)
    assert len(reads) == chunks_read
    xr.testing.assert_allclose(lazy.quality.to_xarray().level, eager.quality.to_xarray().level)
    assert not lazy._study.source.ahead


def test_results_are_collected_in_any_order_and_by_their_shapes(monkeypatch):
    monkeypatch.setattr(_parallel, "ENTRIES_AT_ONCE", 4)
    table, collector = np.arange(20.0).reshape(10, 2), Collector(10)
    for rows, width in (([9, 7], 2), ([4], 0), ([1, 2, 5], 2)):
        collector.add(np.array(rows), (table[rows], table[rows, :width]))
    (rows, (whole, _)), (other_rows, (_, empty)) = collector.blocks()
    assert (rows.tolist(), other_rows.tolist(), empty.shape) == ([1, 2, 5, 7, 9], [4], (1, 0))
    np.testing.assert_array_equal(whole, table[rows])
    assert in_order([rows], [whole]) is whole


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_measure_spectra_reads_a_store_once_on_the_cluster(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "TABLE_ENTRIES", 1)  # a fit would take single precision
    values, log = rng.normal(size=(20, 3, 600)), tmp_path / "readers"
    values[2, :, 50], values[7, 1], values[9, 0, 300] = np.nan, 0, 50

    def noted(block):
        with log.open("a") as file:
            print(distributed.get_worker().name, file=file)  # raises anywhere but on a worker
        return block

    eager = xr.DataArray(values, {"subject": np.arange(100, 120)}, ("subject", "channel", "time"))
    chunked = da.from_array(values, (5, -1, -1)).map_blocks(noted, meta=np.empty((0, 0, 0)))
    workers = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **workers) as cluster,
        distributed.Client(cluster),
    ):
        spectra = measure_spectra(eager.copy(data=chunked))
    assert len(log.read_text().split()) == 4
    assert spectra["quality_outlying"][9, 0] > 0
    xr.testing.assert_allclose(spectra, measure_spectra(eager))


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore::cepstral_glm.DataWarning")
def test_measured_spectra_take_a_small_multiple_of_their_size(rng):
    values = rng.normal(size=(80, 3, 2048))
    values[2, :, 50] = np.nan
    series = xr.DataArray(values, dims=("subject", "channel", "time")).chunk(subject=5)
    data = xr.Dataset({"x": ("subject", np.arange(80) % 2), "eeg": series})
    with dask.config.set(scheduler="synchronous"):
        measure_spectra(series[3:5], window=1024)  # imports are not counted
        spectra, peak = peak_of(lambda: measure_spectra(series, window=1024))
    assert peak < 2.2 * spectra.nbytes

    before = spectra.copy(deep=True)
    _, peak = peak_of(lambda: CepstralModel.from_spectra("~ x", data, spectra=spectra))
    assert peak < 1.5 * spectra.nbytes
    xr.testing.assert_identical(spectra, before)


def test_ctrl_c_cancels_the_work_on_a_cluster(tmp_path, request):
    # A shell starts background jobs with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    log = tmp_path / "reads"

    def slow(block):
        with log.open("a") as file:
            file.write(".")
        time.sleep(0.05)
        return block

    def interrupt():
        while not log.exists():
            time.sleep(0.01)
        _thread.interrupt_main()

    series = da.random.default_rng(0).normal(size=(200, 400), chunks=(1, -1))
    series = series.map_blocks(slow, meta=np.empty((0, 0)))
    workers = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **workers) as cluster,
        distributed.Client(cluster),
    ):
        threading.Thread(target=interrupt, daemon=True).start()
        # The traceback is kept, as a notebook keeps it, so no future is cancelled by collection.
        with pytest.raises(KeyboardInterrupt) as _kept:
            CepstralModel(series, np.ones(200))
        deadline = time.monotonic() + 5
        while cluster.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not cluster.scheduler.tasks
    assert log.stat().st_size < 100
