"""Marker spelling and class names, for files and live streams alike."""

import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

from rolandic.errors import SettingsError

REST = "rest"
SWITCH = "switch"
UNLABELLED_CUE = "cue"
CLASS_NAMES = ("left", "right", "hands", "feet", "tongue", REST)
GRAZ_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue", "783": UNLABELLED_CUE}
SAME_CUE_S = 0.05  # two markers of one class within this are one cue
PREVIEW = "preview"
EYES_OPEN, EYES_CLOSED, FISTS = "eyes-open", "eyes-closed", "fists"  # of the signal tests
CROSS, HUSH, PAUSE = "cross", "hush", "pause"  # before a trial; a stretch of doing nothing; no cues for now
USUAL_TRIAL_S = 4.0
GAP_MARKERS = ("BAD_ACQ_SKIP", "BAD_gap")
JOIN_MARKERS = ("boundary", "EDGE boundary", "New Segment/", "New Segment")  # of EEGLAB, MNE and BrainVision

_SYNONYMS = {"lefthand": "left", "righthand": "right", "bothhands": "hands", "bothfeet": "feet", "foot": "feet"}
_JOINED_CODES = re.compile(r"\d{1,10}(:\d{1,10})+", re.ASCII)
# Brackets keep their commas, as in JSON; any other comma that is part of a marker has a backslash.
_CLASS_ITEM = re.compile(r"(?:\\,|\{[^{}]*\}|\[[^\[\]]*\]|[^,])+")
_MAX_LENGTH = 200
_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_BRAINVISION = re.compile(r"(?:Stimulus/)?S\s+(\d+)|Stimulus/S(\d+)|S(\d{3})", re.ASCII)


def normalise_marker(marker: object) -> str:
    """One spelling for ``2``, ``2.000``, ``S  2`` and ``Stimulus/S  2``, and for ``Left`` and ``left``."""
    text = re.sub(r"^Comment/", "", str(marker).strip().rstrip("\0")[:_MAX_LENGTH])
    if code := _BRAINVISION.fullmatch(text):
        text = code[code.lastindex or 0]
    if _NUMBER.fullmatch(text):
        return f"{float(text) + 0.0:.15g}"
    text = text.removeprefix("Stimulus/")
    return text.lower() if text.lower() in (*CLASS_NAMES, UNLABELLED_CUE) else text


def split_joined(marker: str) -> list[str]:
    """OpenViBE writes the codes that fall on one sample as ``769:33282``."""
    return marker.split(":") if _JOINED_CODES.fullmatch(marker) else [marker]


def parse_classes(classes: str | Mapping[str, str] | None) -> dict[str, str]:
    """Read ``2=left,3=right``. A bare ``left`` stands for the markers known to mean that class."""
    if isinstance(classes, Mapping):
        items = [f"{marker}={name}" for marker, name in classes.items()]
    else:
        items = [item.replace("\\,", ",").strip() for item in _CLASS_ITEM.findall(classes or "") if item.strip()]
    mapping: dict[str, str] = {}
    for item in items:
        left, right = item.rsplit("=", 1) if "=" in item else (item, item)
        marker = normalise_marker(left)
        name = normalise_marker(right)
        if not marker or not name or mapping.setdefault(marker, name) != name:
            raise SettingsError(
                f"--classes cannot use {item!r}.", "Give each marker one class, as in --classes 2=left,3=right"
            )
    return mapping


def format_classes(classes: Mapping[str, str]) -> str:
    """The inverse of `parse_classes`."""
    return ",".join(marker.replace(",", "\\,") + f"={name}" for marker, name in classes.items())


def by_convention(marker: str) -> str:
    """The class for which a Graz code or a name such as ``left_hand`` stands; any other marker as it is."""
    return GRAZ_CLASSES.get(marker) or _SYNONYMS.get(re.sub(r"[\s_-]", "", marker.lower()), marker)


def class_words(text: str, classes: Iterable[str] = CLASS_NAMES) -> list[str]:
    """The classes that are named among a text's words."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    return [name for name in classes if name.lower() in {*words, *map(by_convention, words)}]


def matching_pattern(marker: str, names: Iterable[str]) -> str | None:
    """The first of the names that has a ``*``, which stands for any text, and fits the marker."""
    return next((name for name in names if "*" in name and _fits(marker, name)), None)


def _fits(marker: str, pattern: str) -> bool:
    # `fnmatch` would take JSON's brackets for sets.
    return fnmatchcase(marker, re.sub(r"[\[?]", r"[\g<0>]", pattern))


def renamed(marker: str, classes: Mapping[str, str]) -> str:
    """What ``--classes`` makes of a marker, which it may name by itself, by its usual class or by a pattern."""
    names = marker, by_convention(marker), matching_pattern(marker, classes)
    return next((classes[name] for name in names if name and name in classes), marker)
