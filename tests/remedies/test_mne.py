"""Advice on MNE objects and on the plots that need them."""

import numpy as np
import pytest
from remedies.following import (
    EFFECT,
    PEOPLE,
    Case,
    N,
    each_remedy,
    finds_effect,
    fit_table,
    follow_error,
    louder,
    noise,
)

mne = pytest.importorskip("mne")

INFO = mne.create_info(["Fz", "Cz", "C3", "O2"], 100, "eeg")
RAWS = [mne.io.RawArray(1e-5 * one, INFO, verbose=False) for one in louder(noise(N, 4, 400))]
SESSIONS = [[raw.copy().crop(0, 1.99), raw.copy().crop(2)] for raw in RAWS]
EEG = {"formula": "~ x", "data": PEOPLE, "series": RAWS}


def joined(_):
    return {
        "series": [
            mne.concatenate_raws([raw.copy() for raw in two], verbose=False) for two in SESSIONS
        ]
    }


def row_each(_):
    data = PEOPLE.assign(person=range(N)).loc[np.arange(N).repeat(2)].reset_index(drop=True)
    return {"series": [raw for two in SESSIONS for raw in two], "data": data, "groups": "person"}


def with_montage(_):
    return {"series": [raw.copy().set_montage("easycap-M1") for raw in RAWS]}


def scalp_map(res):
    return res.plot_topomap("x", {"all": (1, 49)})


def shows_effect(figure):
    assert np.ma.median(figure.axes[0].images[0].get_array()) == pytest.approx(EFFECT, rel=0.25)


ERRORS = [
    Case(
        "holds several MNE objects",
        fit_table,
        EEG | {"series": SESSIONS},
        [joined, row_each],
        finds_effect,
    ),
    Case(
        "need the positions",
        fit_table,
        EEG | {"then": scalp_map},
        [with_montage],
        shows_effect,
    ),
]


@each_remedy(ERRORS)
def test_errors(case, remedy):
    follow_error(case, remedy)
