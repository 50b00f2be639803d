import dask.array as da
import distributed
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, fit

from cepstral_glm import DataWarning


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
