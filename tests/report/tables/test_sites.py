"""Neighbours of implanted contacts, of few electrodes, and after a selection."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cepstral_glm import CepstralModel, DataWarning
from cepstral_glm.basis.axes import Basis, Labels
from cepstral_glm.report.tables.adjacency import neighbours_of_parts

mne = pytest.importorskip("mne")

CORNERS = ["Fp1", "Fp2", "O1", "O2"]
CONTACTS = [f"{shaft}{i}" for shaft in ("LH", "RH") for i in (9, 10, 11)]
PLACES = np.array([[x + 0.004 * i, 0.01, 0.03] for x in (-0.05, 0.04) for i in range(3)])
PLACES[3:, 1] = 0.02


def fitted(info):
    """Fit noise whose spectrum tilts with x in every channel."""
    series = np.random.default_rng(0).normal(size=(12, info["nchan"], 256))
    series[1::2] = signal.lfilter([1, 0.7], 1, series[1::2])
    raws = [mne.io.RawArray(one, info, verbose="error") for one in series]
    data = pd.DataFrame({"x": np.arange(12) % 2}).assign(eeg=raws)
    return CepstralModel.from_formula("eeg ~ x", data, k=3).fit()


def scalp(names):
    return fitted(mne.create_info(names, 64.0, "eeg").set_montage("easycap-M1"))


def implanted(kind):
    places = dict(zip(CONTACTS, PLACES, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return fitted(mne.create_info(CONTACTS, 64.0, kind).set_montage(montage))


def edges(names, places, kind):
    axis = Labels("channel", tuple(names), np.array(places), types=(kind,) * len(names))
    return np.argwhere(np.triu(neighbours_of_parts(Basis(None, None, (axis,)), None))).tolist()


def test_a_selection_keeps_the_neighbours_of_the_whole_montage():
    names = [*CORNERS, "F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "T7", "T8"]
    info = mne.create_info(names, 64.0, "eeg").set_montage("easycap-M1")
    corners = fitted(info).sel(channel=CORNERS[::-1])
    table = corners.clusters("x")
    whole = mne.channels.find_ch_adjacency(info, "eeg")
    pd.testing.assert_frame_equal(table, corners.clusters("x", whole))
    assert set(table["channels"]) == {("O2", "O1"), ("Fp2", "Fp1")}


def test_levels_do_not_join_across_one_that_was_left_out():
    levels = Labels("level", (0.9, 0.1, 0.5))
    whole, outer = (Basis(None, None, (axis,)) for axis in (levels, levels.take([0, 1])))
    assert not neighbours_of_parts(outer, None, whole).any()


def test_far_neighbours_among_few_electrodes_are_named():
    res = scalp(CORNERS)
    with pytest.warns(DataWarning, match=r"'Fp.' and 'O.' count as neighbours"):
        res.clusters("x")
    assert set(res.clusters("x", False)["channels"].map(len)) == {1}


def test_depth_contacts_join_along_their_shafts():
    res = implanted("seeg")
    table = res.clusters("x")
    chains = np.kron(np.eye(2), np.eye(3, k=1) + np.eye(3, k=-1))
    pd.testing.assert_frame_equal(table, res.clusters("x", chains))
    assert set(table["channels"]) == {tuple(CONTACTS[:3]), tuple(CONTACTS[3:])}
    with pytest.warns(DataWarning, match="only 4 mm apart.*'seeg'"):
        implanted("eeg").clusters("x")


@pytest.mark.parametrize("form", ["SEEG {0:03}", "A{0}-A{1}", "A'{0}"])
def test_one_run_of_numbers_does_not_join_two_shafts(form):
    names = [form.format(i, i + 1) for i in range(6)]
    assert edges(names, PLACES, "dbs") == [[0, 1], [1, 2], [3, 4], [4, 5]]


def test_contacts_without_a_shaft_are_named():
    with pytest.warns(DataWarning, match="No neighbour was found for 'tip', so"):
        assert edges(["A1", "A2", "tip"], PLACES[:3], "seeg") == [[0, 1]]


def test_strips_of_ecog_stay_apart():
    assert edges(list("abcdef"), 2.5 * PLACES, "ecog") == [[0, 1], [1, 2], [3, 4], [4, 5]]
