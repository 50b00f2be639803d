"""What MNE's ``Info`` says about how each recording was filtered, referenced and cleaned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .from_mne import MneRecording

REFERENCED_TYPES = {"eeg", "seeg", "ecog", "dbs"}


class Acquisition(NamedTuple):
    """One recording's filter edges in Hz, and texts that are empty where nothing is known.

    ``channel`` is the name of its only channel, if it has but one.
    """

    highpass: float = np.nan
    lowpass: float = np.nan
    reference: str = ""
    channel: str = ""
    channel_types: str = ""
    processing: str = ""


def acquisition_table(rows: Sequence[Acquisition], labels: pd.Index) -> pd.DataFrame | None:
    """Return a row per recording; None if nothing is known of any."""
    if all(row == Acquisition() for row in rows):
        return None
    return pd.DataFrame(rows, index=labels)


def acquisition_of(recording: MneRecording) -> Acquisition:
    """Describe an MNE object as it is read, that is, with its projectors applied."""
    info, names = recording.instance.info, recording.channels.names
    types = set(recording.instance.get_channel_types(recording.picks))
    return Acquisition(
        highpass=np.nan if info["highpass"] is None else float(info["highpass"]),
        lowpass=np.nan if info["lowpass"] is None else float(info["lowpass"]),
        reference=_reference(recording, types),
        channel=names[0] if len(names) == 1 else "",
        channel_types=", ".join(sorted(types)),
        processing=_processing(recording.instance, names),
    )


def _reference(recording: MneRecording, types: set[str]) -> str:
    info = recording.instance.info
    if "csd" in types:
        return "CSD"
    if not types & REFERENCED_TYPES:
        return ""
    if any(map(_is_average_reference, info["projs"])):
        return "average"
    return "custom" if info["custom_ref_applied"] else "as recorded"


def _is_average_reference(projector: Any) -> bool:
    from mne.io.constants import FIFF

    by_name = projector["desc"].startswith("Average") and projector["desc"].endswith("reference")
    return bool(by_name or projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)


def _processing(instance: Any, names: tuple[str, ...]) -> str:
    steps = []
    projectors = sum(
        projector["data"]["nrow"]
        for projector in instance.info["projs"]
        if not _is_average_reference(projector) and set(names) & set(projector["data"]["col_names"])
    )
    if projectors:
        steps.append(f"{projectors} projector{'s' * (projectors > 1)}")
    history = [record.get("max_info", {}) for record in instance.info["proc_history"]]
    if any(record.get("sss_info") for record in history):
        steps.append("Maxwell filtering")
    if any(record.get("max_st") for record in history):
        steps.append("tSSS")
    if instance.compensation_grade:
        steps.append(f"gradient compensation of grade {instance.compensation_grade}")
    return ", ".join(steps)
