"""Reports and users' own axes leave pyplot alone, and scalp maps say what they lack."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from cepstral_glm import CepstralModel
from cepstral_glm.report.html import figures
from cepstral_glm.report.plots.canvas import panels

BANDS = {"alpha": (8, 24)}


@pytest.fixture(scope="module")
def eeg():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["F3", "F4", "Cz", "P3"], 64.0, "eeg").set_montage("easycap-M1")
    series = np.random.default_rng(0).normal(size=(12, 4, 256))
    raws = [mne.io.RawArray(one, info, verbose="error") for one in series]
    data = pd.DataFrame({"x": np.arange(12) % 2}).assign(eeg=raws)
    return CepstralModel.from_formula("eeg ~ x", data, k=3).fit()


def test_reports_from_two_threads_are_those_written_alone(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "DOTS_PER_INCH", 20)
    for slow in ("spectra", "diagnostics"):
        monkeypatch.setattr(figures, slow, lambda *_: figures.Picture("left out for speed"))
    fits = {"a": fit(frame, "series ~ age"), "b": fit(frame, "series ~ sex")}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: fits[name].report(tmp_path / name), fits))
    monkeypatch.setattr(plt, "figure", None)
    for name, res in fits.items():
        res.report(tmp_path / "alone")
        assert (tmp_path / name).read_bytes() == (tmp_path / "alone").read_bytes()


def test_a_figure_that_the_user_makes_during_a_report_stays_open():
    started, made = threading.Event(), threading.Event()

    def draw():
        started.set()
        assert made.wait(30)
        return panels(1, None)[0]

    with ThreadPoolExecutor(1) as pool:
        drawing = pool.submit(figures.picture, "", draw)
        assert started.wait(30)
        own, _ = panels(1, None)
        made.set()
    assert drawing.result().uri and plt.get_fignums() == [own.number]


def test_maps_and_colour_bars_go_to_the_users_own_figure(eeg):
    current = plt.figure()
    for draw in (eeg.plot_effects, lambda term, ax: eeg.plot_topomap(term, BANDS, ax=ax)):
        own = Figure()
        with pytest.raises(TypeError, match=r"ax=figure.subplots\(1\)"):
            draw("x", ax=own)
        assert draw("x", ax=own.subplots(1)) is own and len(own.axes) == 2
    assert plt.get_fignums() == [current.number] and not current.axes


def test_a_scalp_map_of_too_few_channels_gives_the_true_cause(eeg, frame):
    for res in (eeg.sel(channel="Cz"), eeg.sel(channel=["Cz"]), eeg.sel(channel=["F3", "F4"])):
        with pytest.raises(ValueError, match="at least 3 channels, and these results have only"):
            res.plot_topomap("x", BANDS)
    with pytest.raises(ValueError, match="have only 1"):
        fit(frame).plot_topomap("age", {"low": (0.1, 0.3)})
    with pytest.raises(ValueError, match="regions have no positions"):
        eeg.regions({"front": ["F3", "F4"]}).plot_topomap("x", BANDS)
