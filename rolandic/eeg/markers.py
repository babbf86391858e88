"""Gives markers one spelling and maps them to classes, in files and live streams alike."""

import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

from rolandic.errors import SettingsError

REST = "rest"
#: The only command of a model that was trained as a switch.
SWITCH = "switch"
#: This marker opens a trial without telling its class.
UNLABELLED_CUE = "cue"
#: The imagined movements that the pages can name. Left and right are the hands.
MOVEMENTS = ("left", "right", "hands", "feet", "tongue")
CLASS_NAMES = (*MOVEMENTS, REST)
#: The event codes of the Graz protocol, as used in GDF files and by OpenViBE.
GRAZ_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue", "783": UNLABELLED_CUE}
#: Two markers of one class within this time are one cue.
SAME_CUE_S = 0.05
#: A trial is taken to last this long where nothing gives its length.
USUAL_TRIAL_S = 4.0
#: A calibration asks for no longer imagery than this in one trial.
LONGEST_IMAGERY_S = 20

#: This marker shows a trial's class shortly before its cue.
PREVIEW = "preview"
#: The fixation cross before a trial.
CROSS = "cross"
#: A stretch in which the person is asked to do nothing.
HUSH = "hush"
#: No cues come for the time being.
PAUSE = "pause"
# These are the phases of the signal tests.
EYES_OPEN = "eyes-open"
EYES_CLOSED = "eyes-closed"
FISTS = "fists"

#: Annotations for a stretch of lost samples.
GAP_MARKERS = ("BAD_ACQ_SKIP", "BAD_gap")
#: How EEGLAB, MNE and BrainVision mark the place where two pieces of signal were joined.
JOIN_MARKERS = ("boundary", "EDGE boundary", "New Segment/", "New Segment")

_SYNONYMS = {"lefthand": "left", "righthand": "right", "bothhands": "hands", "bothfeet": "feet", "foot": "feet"}
# OpenViBE's names for the Graz codes, in lower case and without underscores.
_OPENVIBE_NAMES = {
    "ovtkgdfleft": "769",
    "ovtkgdfright": "770",
    "ovtkgdffoot": "771",
    "ovtkgdftongue": "772",
    "ovtkgdfcueunknownundefined": "783",
}
_JOINED_CODES = re.compile(r"\d{1,10}(:\d{1,10})+", re.ASCII)
# Commas separate the items of --classes, except inside brackets, as in JSON, and after a backslash.
_CLASS_ITEM = re.compile(r"(?:\\,|\{[^{}]*\}|\[[^\[\]]*\]|[^,])+")
_MAX_LENGTH = 200
_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_BRAINVISION = re.compile(r"(?:Stimulus/)?S\s+(\d+)|Stimulus/S(\d+)|S(\d{3})", re.ASCII)


def normalise_marker(marker: object) -> str:
    """Return a marker's standard spelling.

    ``2``, ``2.000``, ``S  2`` and ``Stimulus/S  2`` all give ``2``. Known class names are put in lower case.
    """
    text = str(marker).strip().rstrip("\0")[:_MAX_LENGTH]
    text = text.removeprefix("Comment/")
    code = _BRAINVISION.fullmatch(text)
    if code:
        text = code[code.lastindex or 0]
    if _NUMBER.fullmatch(text):
        return f"{float(text) + 0.0:.15g}"  # Adding 0.0 turns -0 into 0.
    text = text.removeprefix("Stimulus/")
    return text.lower() if text.lower() in (*CLASS_NAMES, UNLABELLED_CUE) else text


def split_joined(marker: str) -> list[str]:
    """Split a marker such as ``769:33282``, in which OpenViBE joins the codes that fall on one sample."""
    return marker.split(":") if _JOINED_CODES.fullmatch(marker) else [marker]


def parse_classes(classes: str | Mapping[str, str] | None) -> dict[str, str]:
    """Read a value of ``--classes``, such as ``2=left,3=right``, as a map from markers to classes.

    A bare ``left`` maps to itself, and so stands for the markers that are known to mean that class.
    """
    if isinstance(classes, Mapping):
        items = [f"{marker}={name}" for marker, name in classes.items()]
    else:
        escaped_items = _CLASS_ITEM.findall(classes or "")
        items = [item.replace("\\,", ",").strip() for item in escaped_items if item.strip()]
    mapping: dict[str, str] = {}
    for item in items:
        left, right = item.rsplit("=", 1) if "=" in item else (item, item)
        marker = normalise_marker(left)
        name = normalise_marker(right)
        has_another_class = mapping.get(marker, name) != name
        if not marker or not name or has_another_class:
            raise SettingsError(
                f"--classes cannot use {item!r}.", "Give each marker one class, as in --classes 2=left,3=right"
            )
        mapping[marker] = name
    return mapping


def format_classes(classes: Mapping[str, str]) -> str:
    """Write a map from markers to classes as a value of ``--classes``. This undoes `parse_classes`."""
    return ",".join(marker.replace(",", "\\,") + f"={name}" for marker, name in classes.items())


def by_convention(marker: str) -> str:
    """Return the class that a marker such as ``769``, ``OVTK_GDF_Left`` or ``left_hand`` stands for, or else itself."""
    without_separators = re.sub(r"[\s_-]", "", marker.lower())
    code = _OPENVIBE_NAMES.get(without_separators, marker)
    if code in GRAZ_CLASSES:
        return GRAZ_CLASSES[code]
    return _SYNONYMS.get(without_separators, marker)


def class_words(text: str, classes: Iterable[str] = CLASS_NAMES) -> list[str]:
    """Return the classes that are named among a text's words. A capital letter starts a new word, as in camelCase."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = re.findall(r"[^\W\d_]+", spaced.lower())
    named = {*words, *map(by_convention, words)}
    return [name for name in classes if name.lower() in named]


def matching_pattern(marker: str, names: Iterable[str]) -> str | None:
    """Return the first of the names that has a ``*``, which stands for any text, and fits the marker; or None."""
    return next((name for name in names if "*" in name and _fits(marker, name)), None)


def _fits(marker: str, pattern: str) -> bool:
    # Only * is a wildcard. `fnmatch` would also take ? for one, and JSON's brackets for sets, so they are escaped.
    return fnmatchcase(marker, re.sub(r"[\[?]", r"[\g<0>]", pattern))


def renamed(marker: str, classes: Mapping[str, str]) -> str:
    """Return the class that ``--classes`` gives a marker, or else the marker itself.

    The option can name the marker directly, by its conventional class, or by a pattern.
    """
    for name in (marker, by_convention(marker), matching_pattern(marker, classes)):
        if name and name in classes:
            return classes[name]
    return marker
