"""Which columns of a file or a stream are electrodes, and which hold cues, counters or other sensors."""

import re
from enum import Enum

import numpy as np

from rolandic.utils.arrays import Array, Mask

#: Fewer steps do not tell a counter from a drifting electrode.
COUNTER_STEPS = 100

_STEADY_SHARE = 0.9
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_EEG_TYPES = ("", "eeg", "exg", "signal", "unknown", "data")
_TRIGGER_TYPE = re.compile(r"stim|trig(ger)?s?|markers?|events?", re.IGNORECASE)
_TRIGGER = re.compile(
    r"(eeg[ ._])?(hardware ?|stim ?)?(markers?|events?|trig(ger)?s?|trg|sti(m|mulus|mulations?)?|status|labels?|cues?)"
    r"[\s_]*(\d+|channel|id|code|value( ?int)?)?",
    re.IGNORECASE,
)


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.IGNORECASE)


_NO_VOLTAGE = _words(
    r"acc\w*|gyro?\w*|mag|trig\w*|trg|stim?|stimulus|status|markers?|events?|count\w*|time\w*|index|samples?"
    r"|packets?|package|battery|batt|validation|digital|sync|impedance|quality|interpolated?|annotations?"
    r"|dt|cq|eq|epochs?|trials?|valid|bat|cnt|seq|sequence|frame|rssi|sp ?o2|pulse|bpm|^(mot|pow|pm|fe|mc)(?=\.)"
)
_SPARE = _words(r"e[ck]g|emg|aux|analog|other|misc|resp\w*|ppg|gsr|eda|temp\w*|bio|photo|unnamed|^[xyz]$")
_SENSOR_STREAM = _words(r"motion|mocap|gaze|audio|ppg|cnt|bat|valid|fft|probabilities")
_MARKER_STREAM = re.compile(r"marker|annotation|event|trigger|stim", re.IGNORECASE)


class Kind(Enum):
    EEG = "eeg"
    EOG = "eog"
    TRIGGER = "trigger"
    #: A counter, a clock or a motion sensor, which no name can make an electrode.
    NO_VOLTAGE = "no voltage"
    #: An input for other sensors, to which an electrode may be wired.
    SPARE = "spare"

    @property
    def is_electrode(self) -> bool:
        return self in (Kind.EEG, Kind.EOG)


def is_eeg_type(declared_type: str) -> bool:
    return declared_type.lower() in _EEG_TYPES


def is_marker_type(stream_type: str) -> bool:
    return bool(_MARKER_STREAM.search(stream_type))


def is_sensor_type(stream_type: str) -> bool:
    """Whether a stream says that it holds motion, a counter or the like, and so no voltages from the body."""
    return "eeg" not in stream_type.lower() and any(each.search(stream_type) for each in (_NO_VOLTAGE, _SENSOR_STREAM))


def kind_of(label: str, declared_type: str = "") -> Kind:
    """From a column's label and the type that its source declares."""
    if "eog" in f"{label} {declared_type}".lower() or label.upper() in ("HEO", "VEO"):
        return Kind.EOG
    if _TRIGGER.fullmatch(label.strip()) or _TRIGGER_TYPE.fullmatch(declared_type):
        return Kind.TRIGGER
    if _NO_VOLTAGE.search(f"{label} {_CAMEL_HUMP.sub(' ', label)} {declared_type}"):
        return Kind.NO_VOLTAGE
    return Kind.EEG if is_eeg_type(declared_type) and not _SPARE.search(label) else Kind.SPARE


def counting_columns(steps: Array) -> Mask:
    """Which columns only count up, given their steps from row to row."""
    enough = _STEADY_SHARE * len(steps)
    is_counter: Mask = ((steps > 0).sum(axis=0) >= enough) & (len(steps) > COUNTER_STEPS)
    for column in np.flatnonzero(is_counter):
        # A drifting electrode rises too, but not by the same step each time.
        is_counter[column] = np.isclose(steps[:, column], np.nanmedian(steps[:, column]), rtol=0.02).sum() >= enough
    return is_counter
