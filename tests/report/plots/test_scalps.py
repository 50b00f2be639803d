import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cepstral_glm import CepstralModel
from cepstral_glm.basis.axes import Labels
from cepstral_glm.basis.quantity import log_of
from cepstral_glm.report.plots.scalps import sensors_by_type

mne = pytest.importorskip("mne")
SITES = np.array([[0.05, 0, 0.08], [-0.06, 0.01, 0.07], [0, 0.04, 0.08], [0.01, -0.07, 0.06]])
BANDS = {"low": (2, 10), "high": (10, 30)}
# For each system: the type on show, MNE's type, and the names at site i.
SYSTEMS = {
    "neuromag with eeg": [
        ("mag", "mag", "MEG 0{i}11"),
        ("grad", "grad", "MEG 0{i}12"),
        ("grad", "grad", "MEG 0{i}13"),
        ("eeg", "eeg", "E{i}"),
    ],
    "fnirs": [("hbo", "hbo", "S{i}_D1 hbo"), ("hbr", "hbr", "S{i}_D1 hbr")],
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_each_type_has_the_maps_that_it_has_alone(rng, system):
    rows = [(*kinds, form.format(i=i + 1)) for i in range(4) for *kinds, form in SYSTEMS[system]]
    shown, types, names = map(np.array, zip(*rows, strict=True))
    info = mne.create_info(names.tolist(), 100, types.tolist())
    for channel, site in zip(info["chs"], np.repeat(SITES, len(rows) // 4, axis=0), strict=True):
        channel["loc"][:3] = site
    raws = [mne.io.RawArray(rng.normal(size=(len(rows), 300)), info, verbose=0) for _ in range(8)]
    res = CepstralModel.from_formula("~ x", pd.DataFrame({"x": [0, 1] * 4}), series=raws).fit()
    maps = [ax for ax in res.plot_topomap("x", BANDS).axes if ax.get_title()]
    kinds = list(dict.fromkeys(shown))
    assert [ax.get_title() for ax in maps] == [f"x, {b}, {kind}" for kind in kinds for b in BANDS]
    for kind, ax in zip(kinds, maps[::2], strict=True):
        alone = res.sel(channel=names[shown == kind]).plot_topomap("x", BANDS).axes[0]
        assert_allclose(ax.images[0].get_array(), alone.images[0].get_array())


def test_known_types_decide_and_a_site_has_the_mean_of_its_channels():
    types = ("grad",) * 8 + ("mag",) * 4 + ("eeg",)
    axis = Labels("channel", tuple(range(13)), np.tile(SITES, (4, 1))[:13], types=types)
    grad, mag = sensors_by_type(axis)
    assert (grad.type, mag.type) == ("grad", "mag")
    ratio = log_of("power", 1, "Hz").scale("ratio", effect=True)
    assert_allclose(grad.means(np.exp(np.arange(13.0))[None], ratio), np.exp([[2, 3, 4, 5]]))
