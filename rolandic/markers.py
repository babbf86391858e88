"""Marker spelling and class names, for files and live streams alike."""

import re
from collections.abc import Mapping

from rolandic.errors import SettingsError
from rolandic.text import split_commas

REST = "rest"
SWITCH = "switch"
UNLABELLED_CUE = "cue"
CLASS_NAMES = ("left", "right", "hands", "feet", "tongue", REST)
GRAZ_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue", "783": UNLABELLED_CUE}
SAME_CUE_S = 0.05  # two markers of one class within this are one cue
GAP_MARKERS = ("BAD_ACQ_SKIP", "BAD_gap", "Comment/BAD_gap")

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


def parse_classes(classes: str | Mapping[str, str] | None) -> dict[str, str]:
    """Read ``2=left,3=right``. A bare ``left`` stands for the markers known to mean that class."""
    if isinstance(classes, Mapping):
        classes = ",".join(f"{marker}={name}" for marker, name in classes.items())
    mapping: dict[str, str] = {}
    for item in split_commas(classes):
        left, right = item.rsplit("=", 1) if "=" in item else (item, item)
        marker, name = normalise_marker(left), normalise_marker(right)
        if not marker or not name or mapping.setdefault(marker, name) != name:
            raise SettingsError(
                f"--classes cannot use {item!r}.", "Give each marker one class, as in --classes 2=left,3=right"
            )
    return mapping


def by_convention(marker: str) -> str:
    """The class for which a Graz code stands, as in OpenViBE and the competitions; any other marker as it is."""
    return GRAZ_CLASSES.get(marker, marker)


def renamed(marker: str, classes: Mapping[str, str]) -> str:
    """What ``--classes`` makes of a marker, which it may name by itself or by its usual class."""
    return classes.get(marker) or classes.get(by_convention(marker), marker)
