"""Builds MNE's Raw and Epochs from plain arrays and names, for `Recording.to_mne`.

The opposite direction is in `formats.mne_objects`.
"""

from collections.abc import Collection, Sequence
from typing import Any

import mne
import numpy as np

from rolandic.recordings.electrode_positions import MONTAGE
from rolandic.utils.arrays import Array, Indices

#: The description by which one of MNE's objects is known to be simulated.
SIMULATED_DESCRIPTION = "Simulated EEG"


def create_info(
    eeg_channels: Sequence[str],
    eog_channels: Sequence[str],
    rate_hz: float,
    bad_channels: Collection[str],
    simulated: bool,
) -> Any:
    """Return MNE's `Info` for a signal whose columns are the EEG channels and then the EOG channels."""
    types = ["eeg"] * len(eeg_channels) + ["eog"] * len(eog_channels)
    info = mne.create_info([*eeg_channels, *eog_channels], rate_hz, types)
    info["bads"] = [name for name in eeg_channels if name in bad_channels]
    info["description"] = SIMULATED_DESCRIPTION if simulated else None
    return info


def as_raw(
    signal_uv: Array, info: Any, onsets_s: Sequence[float], durations_s: Sequence[float], texts: Sequence[str]
) -> Any:
    """Return a signal of shape (samples, channels) as a `RawArray`, with an annotation for each text."""
    with mne.use_log_level("ERROR"):
        raw = mne.io.RawArray(_in_volts(signal_uv), info)
        raw.set_annotations(mne.Annotations(onsets_s, durations_s, texts))
        return raw.set_montage(MONTAGE, on_missing="ignore")


def as_epochs(signal_uv: Array, info: Any, trials: Indices, cue_samples: Sequence[int], texts: Sequence[str]) -> Any:
    """Return cut trials as an `EpochsArray`, or None if they do not fit in one.

    ``trials`` has a row for each trial: its first sample, and the one after its last. They fit if they have one
    length, and one cue each at the same distance from their start. ``texts`` name the cues.
    """
    cues = np.array(cue_samples)
    if len(cues) != len(trials):
        return None
    lengths = set(trials[:, 1] - trials[:, 0])
    cue_offsets = set(cues - trials[:, 0])
    if len(lengths) != 1 or len(cue_offsets) != 1:
        return None
    volts = _in_volts(signal_uv)
    names, name_indices = np.unique(texts, return_inverse=True)
    with mne.use_log_level("ERROR"):
        epochs = mne.EpochsArray(
            np.stack([volts[:, start:end] for start, end in trials]),
            info,
            events=np.column_stack([cues, np.zeros_like(cues), name_indices + 1]),
            tmin=(trials[0, 0] - cues[0]) / info["sfreq"],
            event_id={name: code for code, name in enumerate(names.tolist(), 1)},
        )
        return epochs.set_montage(MONTAGE, on_missing="ignore")


def _in_volts(signal_uv: Array) -> Array:
    """Return the signal as MNE wants it: (channels, samples) in volts, with zeros in place of NaN."""
    volts: Array = np.nan_to_num(signal_uv.T.astype(float), copy=False) * 1e-6
    return volts
