"""Opens LSL outlets, with their channels described in the way that other programs expect."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from rolandic.transport.lsl.liblsl import pylsl


def signal_outlet(
    name: str, eeg: Sequence[str], eog: Sequence[str], rate_hz: float, simulated: bool = False, speed: float = 1.0
) -> Any:
    """Open an outlet for the ``eeg`` channels followed by the ``eog`` channels, in microvolts.

    Its description tells a decoder whether the signal is simulated, and at what multiple of real time it is sent.
    """
    channels = [
        {"label": label, "unit": "microvolts", "type": "EEG" if label in eeg else "EOG"} for label in (*eeg, *eog)
    ]
    notes = {"simulated": "true" if simulated else "false", "replay_speed": repr(speed)}
    return _outlet(name, "EEG", rate_hz, "float32", "rolandic", channels, notes)


def marker_outlet(name: str, source: str = "rolandic") -> Any:
    """Open an outlet for text markers. Its source id begins with ``source``."""
    return _outlet(name, "Markers", pylsl.IRREGULAR_RATE, "string", source, [{"label": "marker"}], {})


def probability_outlet(name: str, classes: Sequence[str], source: str) -> Any:
    """Open an outlet of irregular rate with one channel for the probability of each class."""
    channels = [{"label": label, "type": "probability"} for label in classes]
    return _outlet(name, "Probabilities", pylsl.IRREGULAR_RATE, "float32", source, channels, {})


def _outlet(
    name: str,
    kind: str,
    rate_hz: float,
    value_format: str,
    source: str,
    channels: Sequence[Mapping[str, str]],
    notes: Mapping[str, str],
) -> Any:
    """Open an outlet whose XML description holds the fields of each channel, and then the ``notes``."""
    # Other programs' inlets reconnect by source id. If ours were reused, they would join two different recordings.
    source_id = f"{source}-{os.urandom(4).hex()}"
    info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, value_format, source_id)
    described = info.desc().append_child("channels")
    for channel in channels:
        element = described.append_child("channel")
        for key, value in channel.items():
            element.append_child_value(key, value)
    for key, value in notes.items():
        info.desc().append_child_value(key, value)
    return pylsl.StreamOutlet(info)
