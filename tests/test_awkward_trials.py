"""Awkward MNE objects give what the clean form of the same study gives, or a plain warning."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from cepstral_glm import CepstralModel, DataWarning, load, trials
from cepstral_glm.inputs.readers import mne_private, mne_whole_files

FS = 100
INFO = mne.create_info(["Cz", "Pz"], FS, "eeg")
ONSETS = 1.0 + 2 * np.arange(6)

pytestmark = pytest.mark.filterwarnings("ignore:These rows are the trials")


@pytest.fixture(autouse=True)
def _warnings_only():
    with mne.use_log_level("warning"):
        yield


def raw_of(seed=0, notes=None, seconds=14):
    values = 1e-5 * np.random.default_rng(seed).normal(size=(2, seconds * FS))
    return mne.io.RawArray(values, INFO).set_annotations(notes)


def epochs_of(raw, codes=(1, 2, 3) * 2, **options):
    samples = (1 + 2 * np.arange(len(codes))) * int(raw.info["sfreq"])
    events = np.column_stack([samples, np.zeros_like(samples), codes])
    options = {"tmin": 0, "baseline": None, "preload": True} | options
    return mne.Epochs(raw, events, tmax=0.99, reject_by_annotation=False, **options)


def rows_of(objects, **options):
    return trials({"id": list("abc")[: len(objects)], "eeg": objects}, "eeg", **options)


def model_of(data, right="1"):
    return CepstralModel.from_formula(f"eeg ~ {right}", data, k=3, freq_range=(2, 45))


def assert_same(first, second):
    np.testing.assert_allclose(*(model_of(d).cepstra["cepstrum"] for d in (first, second)), 0, 1e-9)


@pytest.mark.parametrize("codes", [[1, 2, 3], [10, 11, 20], list(range(101, 116))])
def test_triggers_are_a_factor(codes):
    rows = rows_of([epochs_of(raw_of(seed, seconds=32), codes) for seed in range(2)])
    rows["code"] = codes * 2
    for data in (rows, rows[rows["event"] != str(codes[0])]):
        np.testing.assert_array_equal(model_of(data, "event").exog, model_of(data, "C(code)").exog)


def test_triggers_are_still_text_and_survive_pooling_and_saving(tmp_path):
    rows = pickle.loads(pickle.dumps(rows_of([epochs_of(raw_of(i)) for i in (0, 1)], pool="event")))
    rows["load"] = rows["event"].map({"1": 1, "2": 2, "3": 4})
    assert list(model_of(rows, "load").exog.columns) == ["Intercept", "load"]
    rows["event"] = rows["event"].replace({"3": "rest"})
    model_of(rows).with_formula("~ event").fit().save(tmp_path / "fit.nc")
    saved = load(tmp_path / "fit.nc").predict({"event": ["2"]})
    expected = model_of(rows, "C(load)").fit().predict({"load": [2]})
    xr.testing.assert_allclose(saved, expected)


@pytest.mark.parametrize("stages", ["012342", "W123R2"])
def test_a_hypnogram_is_a_factor(stages):
    rows = rows_of([raw_of(0, mne.Annotations(ONSETS, 1, list(stages)))])
    rows["stage"] = [f"stage {stage}" for stage in stages]
    np.testing.assert_array_equal(model_of(rows, "event").exog, model_of(rows, "stage").exog)


def test_a_factor_survives_one_persons_fif(tmp_path):
    metadata = pd.DataFrame({"load": pd.Categorical([1, 2, 3] * 2, [3, 1, 2])})
    objects = [epochs_of(raw_of(seed), metadata=metadata) for seed in range(2)]
    objects[0].save(tmp_path / "a-epo.fif")
    rows = rows_of([mne.read_epochs(tmp_path / "a-epo.fif"), objects[1]])
    pd.testing.assert_series_equal(rows["load"], rows_of(objects)["load"])
    assert rows["load"].cat.categories.tolist() == [3, 1, 2]
    objects[0].metadata = pd.DataFrame({"load": [0] * 6})
    with pytest.warns(DataWarning, match="'load', so the levels are put in the order 3, 1, 2, 0"):
        rows_of(objects)


@pytest.fixture
def edf(tmp_path):
    edfio = pytest.importorskip("edfio")
    rng = np.random.default_rng(0)
    rates = {"Cz": 100, "ECG": 200}
    signals = [edfio.EdfSignal(rng.normal(size=15 * fs), fs, label=n) for n, fs in rates.items()]
    notes = [edfio.EdfAnnotation(onset + 0.7, 1.5, "task") for onset in ONSETS]
    edfio.Edf(signals, annotations=notes).write(tmp_path / "a.edf")
    return lambda preload: mne.io.read_raw_edf(tmp_path / "a.edf", preload=preload)


def lazy_epochs(raw):
    return epochs_of(raw, preload=False, tmin=-0.3, reject={"eeg": 100.0})


@pytest.mark.parametrize(
    "data_of",
    [
        lambda raw: rows_of([raw]),
        lambda raw: rows_of([raw.pick("Cz").crop(1.3, 13.6)]),
        lambda raw: rows_of([mne.concatenate_raws([raw.copy().crop(3.4), raw])]),
        lambda raw: rows_of([lazy_epochs(raw)]),
        lambda raw: {"eeg": [lazy_epochs(raw), lazy_epochs(raw)[:3]]},
        lambda raw: {"eeg": [raw.copy().crop(0.6, 6.6), raw.crop(7.7, 13.7)]},
    ],
    ids=["spans", "cropped", "joined", "epochs", "whole epochs", "whole raws"],
)
@pytest.mark.filterwarnings("ignore:The study holds copies")  # one file is joined to itself
def test_mixed_rates_are_read_as_if_preloaded(edf, data_of):
    raw = edf(False)
    assert_same(data_of(raw), data_of(edf(True)))
    assert not raw.preload


def test_a_file_with_mixed_rates_is_read_once_and_not_pickled(edf, monkeypatch):
    read, sizes = mne_whole_files.read_whole, []
    monkeypatch.setattr(mne_whole_files, "read_whole", lambda *a: sizes.append(1) or read(*a))
    files, raws, picks = mne_whole_files.WholeFiles(), [edf(False), edf(False)], np.arange(2)
    model_of(rows_of(raws[:1]))
    assert len(sizes) == 1
    monkeypatch.setattr(mne_whole_files, "KEPT_SAMPLES", 1)
    for i in (0, 0, 1, 0):
        files.read(raws[i], picks)
    assert len(sizes) == 4
    assert len(pickle.dumps(files)) < 200


def test_mnes_warning_is_heard_where_its_cause_is_not_handled(edf, monkeypatch):
    monkeypatch.setattr(mne_private, "uncropped", lambda raw: (raw, [slice(None)]))
    with pytest.warns(RuntimeWarning, match="mixed sampling frequencies"):
        model_of(rows_of([edf(False).crop(1.3)]))


def test_without_mnes_private_attributes(edf, monkeypatch):
    class Public:
        def __init__(self, instance):
            self.instance = instance

        def __getattr__(self, name):
            if name.startswith("_"):
                raise AttributeError(name)
            return getattr(self.instance, name)

    def studies():
        return [rows_of([one]) for one in (edf(False), edf(True), epochs_of(raw_of()))]

    expected = [model_of(rows).cepstra["cepstrum"] for rows in studies()]
    for name in ("loaded_samples", "has_slower_channels", "uncropped", "event_rate", "first_time"):
        call = getattr(mne_private, name)
        monkeypatch.setattr(mne_private, name, lambda o, *a, call=call: call(Public(o), *a))
    for rows, cepstra in zip(studies(), expected, strict=True):
        np.testing.assert_allclose(model_of(rows).cepstra["cepstrum"], cepstra, atol=1e-9)


def test_events_that_only_count_give_no_onset(tmp_path):
    clean = epochs_of(raw_of())
    counted = mne.EpochsArray(clean.get_data(), INFO)
    counted.save(tmp_path / "a-epo.fif")
    joined = mne.concatenate_epochs([counted, counted])
    for epochs in (counted, counted[::2], joined, mne.read_epochs(tmp_path / "a-epo.fif")):
        assert rows_of([epochs])["onset"].isna().all()
    counted.metadata = pd.DataFrame({"onset": ONSETS})
    for epochs in (counted, mne.EpochsArray(clean.get_data(), INFO, clean.events)):
        np.testing.assert_array_equal(rows_of([epochs])["onset"], ONSETS)


def test_an_epoched_eeglab_file_gives_no_onset(tmp_path):
    def records(**fields):
        return np.rec.fromarrays([np.array(v, object) for v in fields.values()], names=[*fields])

    eeg = {"trials": 3, "nbchan": 2, "pnts": 100, "srate": 100.0, "xmin": 0.0, "xmax": 0.99}
    eeg |= {
        "data": np.random.default_rng(0).normal(size=(2, 100, 3)),
        "chanlocs": records(labels=["Cz", "Pz"]),
        "epoch": records(eventtype=["go"] * 3),
        "event": records(type=["go"] * 3, latency=[1.0, 101.0, 201.0]),
    }
    savemat(tmp_path / "a.set", {"EEG": eeg})
    assert rows_of([mne.read_epochs_eeglab(tmp_path / "a.set")])["onset"].isna().all()


def test_joined_epochs_get_a_warning_whose_advice_gives_the_times():
    parts = [epochs_of(raw_of(seed)) for seed in range(2)]
    joined = mne.concatenate_epochs(parts)
    with pytest.warns(DataWarning, match="'eeg' of 0 may come from mne.concatenate_epochs"):
        rows_of([joined])
    assert "onset" not in rows_of([joined], pool="event")
    joined.metadata = pd.DataFrame({"onset": np.tile(ONSETS, 2)})
    np.testing.assert_array_equal(rows_of([joined])["onset"], rows_of(parts)["onset"])


def test_a_bad_span_of_a_renamed_channel():
    def raws(onset=3.2):
        notes = mne.Annotations([onset], 0.2, "BAD_pop", ch_names=[["Cz"]])
        return [raw_of(seed, notes) for seed in range(2)]

    late = [epochs_of(raw).rename_channels({"Cz": "C0"}) for raw in raws()]
    for data in (rows_of(late), {"eeg": late}):
        with pytest.warns(DataWarning, match="'eeg' of 0 and of 1 more name the channels 'Cz'"):
            model_of(data)
    early = [epochs_of(raw.rename_channels({"Cz": "C0"})) for raw in raws()]
    assert_same({"eeg": early}, {"eeg": list(map(epochs_of, raws()))})
    model_of({"eeg": [epochs_of(raw).rename_channels({"Cz": "C0"}) for raw in raws(2.2)]})


@pytest.mark.parametrize("name", ["edge", "EDGE", "Edges/left", "scene/boundary", "edge_left"])
def test_conditions_named_like_seams(name):
    def spans(text):
        return rows_of([raw_of(0, mne.Annotations(ONSETS, 1, text))])

    def epochs(text):
        raw = raw_of(0, mne.Annotations(ONSETS, 0, text))
        return rows_of([epochs_of(raw, [1] * 6, event_id={text: 1}, tmin=-0.5)])

    for rows in (spans, epochs):
        assert rows(name)["event"].tolist() == [name] * 6
        assert_same(rows(name), rows("task"))


def test_a_condition_that_mne_takes_for_bad():
    raw = raw_of(0, mne.Annotations(ONSETS, 1, ["badminton", "tennis", "BAD_blink"] * 2))
    with pytest.warns(DataWarning, match="The annotations 'badminton' get no row"):
        rows_of([raw])
    raw.annotations.rename({"badminton": "shuttle"})
    assert rows_of([raw])["event"].tolist() == ["shuttle", "tennis"] * 2


def test_metadata_that_repeat_a_column():
    def study(**columns):
        tables = [pd.DataFrame({"duration": [1.0] * 6} | columns) for _ in range(2)]
        if columns:
            tables[0]["id"] = columns.get("id", "a")
        return rows_of([epochs_of(raw_of(i), metadata=t) for i, t in enumerate(tables)])

    agreeing = study(onset=ONSETS + 0.004, event=[1, 2, 3] * 2)
    pd.testing.assert_frame_equal(agreeing.drop(columns="eeg"), study().drop(columns="eeg"))
    with pytest.raises(ValueError, match="trial 0 in 'eeg' of 0 has 3.0 in the metadata and 1.0"):
        study(onset=ONSETS + 2)
    with pytest.raises(ValueError, match="of 1, the data have 'b' and the metadata 'a'"):
        study(id="a")
