import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cepstral_glm import simulate


@pytest.fixture(autouse=True)
def close_figures():
    import matplotlib

    matplotlib.use("Agg")
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def frame(rng):
    """40 simulated subjects in 10 families; age and sex matter, and the rest do not."""
    n = 40
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n).astype(float),
            "score": rng.normal(50, 10, n),
            "sex": np.tile(["F", "M"], n // 2),
            "site": np.array(list("abc"))[np.arange(n) % 3],
            "family": np.arange(n) // 4,
        },
        index=[f"s{i}" for i in range(n)],
    )
    cepstra = rng.normal(0, 0.15, (n, 3)) + np.array([0, 0.8, 0.5])
    cepstra[:, 0] += 0.03 * data["age"]
    cepstra[:, 1] += 0.6 * (data["sex"] == "M")
    return data.assign(series=list(simulate.from_cepstra(cepstra, 128, seed=rng)))


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CEPSTRAL_GLM_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; set CEPSTRAL_GLM_DATA")
    return folder
