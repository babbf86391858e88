"""Tells which columns of a file or a stream are electrodes, and which hold cues, counters or other sensors."""

import re
from enum import Enum

import numpy as np

from rolandic.utils.arrays import Array, Mask

#: It takes more than this many steps from row to row to tell a counter from a drifting electrode.
COUNTER_STEPS = 100

# This share of a counter's steps must be positive, and within the tolerance of their median.
_STEADY_SHARE = 0.9
_STEP_TOLERANCE = 0.02
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_EEG_TYPES = ("", "eeg", "exg", "signal", "unknown", "data")
_TRIGGER_TYPE = re.compile(r"stim|trig(ger)?s?|markers?|events?", re.IGNORECASE)
_TRIGGER = re.compile(
    r"(eeg[ ._])?(hardware ?|stim ?)?(markers?|events?|trig(ger)?s?|trg|sti(m|mulus|mulations?)?|status|labels?|cues?)"
    r"[\s_]*(\d+|channel|id|code|value( ?int)?)?",
    re.IGNORECASE,
)


def _words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that matches in any case, but only where no other letter adjoins it."""
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.IGNORECASE)


_NO_VOLTAGE = _words(
    r"acc\w*|gyro?\w*|mag|trig\w*|trg|stim?|stimulus|status|markers?|events?|count\w*|time\w*|index|samples?"
    r"|packets?|package|battery|batt|validation|digital|sync|impedance|quality|interpolated?|annotations?"
    r"|dt|cq|eq|epochs?|trials?|valid|bat|cnt|seq|sequence|frame|rssi|sp ?o2|pulse|bpm|^(mot|pow|pm|fe|mc)(?=\.)"
    r"|delta|theta|alpha|beta|gamma|hsi"
)
_SPARE = _words(r"e[ck]g|emg|aux|analog|other|misc|resp\w*|ppg|gsr|eda|temp\w*|bio|photo|unnamed|^[xyz]$")
_SENSOR_STREAM = _words(r"motion|mocap|gaze|audio|ppg|cnt|bat|valid|fft|probabilities")
_MARKER_STREAM = re.compile(r"marker|annotation|event|trigger|stim", re.IGNORECASE)


class Kind(Enum):
    """What a column holds."""

    EEG = "eeg"
    EOG = "eog"
    TRIGGER = "trigger"
    #: A counter, a clock, a band's power or motion. It is skipped when ``--channel-names`` names the electrodes.
    NO_VOLTAGE = "no voltage"
    #: An input for other sensors, to which an electrode may be wired.
    SPARE = "spare"

    @property
    def is_electrode(self) -> bool:
        return self in (Kind.EEG, Kind.EOG)


def is_eeg_type(declared_type: str) -> bool:
    """Return whether a declared type is EEG, or is too vague to rule that out."""
    return declared_type.lower() in _EEG_TYPES


def is_marker_type(stream_type: str) -> bool:
    """Return whether a stream's type says that it holds markers."""
    return bool(_MARKER_STREAM.search(stream_type))


def is_sensor_type(stream_type: str) -> bool:
    """Return whether a stream's type says that it holds motion, a counter or the like, and not body voltages."""
    if "eeg" in stream_type.lower():
        return False
    return bool(_NO_VOLTAGE.search(stream_type) or _SENSOR_STREAM.search(stream_type))


def kind_of(label: str, declared_type: str = "") -> Kind:
    """Return what a column holds, judged by its label and by the type that its source declares."""
    if "eog" in f"{label} {declared_type}".lower() or label.upper() in ("HEO", "VEO"):
        return Kind.EOG
    if _TRIGGER.fullmatch(label.strip()) or _TRIGGER_TYPE.fullmatch(declared_type):
        return Kind.TRIGGER
    label_in_words = _CAMEL_HUMP.sub(" ", label)
    if _NO_VOLTAGE.search(f"{label} {label_in_words} {declared_type}"):
        return Kind.NO_VOLTAGE
    if is_eeg_type(declared_type) and not _SPARE.search(label):
        return Kind.EEG
    return Kind.SPARE


def counting_columns(steps: Array) -> Mask:
    """Return which columns count up steadily, like a counter or a clock, given their steps from row to row."""
    enough = _STEADY_SHARE * len(steps)
    is_counter: Mask = ((steps > 0).sum(axis=0) >= enough) & (len(steps) > COUNTER_STEPS)
    for column in np.flatnonzero(is_counter):
        # A drifting electrode rises too, but not by the same step each time.
        usual_step = np.nanmedian(steps[:, column])
        is_usual = np.isclose(steps[:, column], usual_step, rtol=_STEP_TOLERANCE)
        is_counter[column] = is_usual.sum() >= enough
    return is_counter
