"""Warns of what looks like cues but was not taken as such, so that no trial is lost without a word."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from rolandic.eeg.channels import electrode
from rolandic.eeg.markers import CLASS_NAMES, REST, SAME_CUE_S, by_convention, class_words, format_classes
from rolandic.eeg.source_options import SourceOptions
from rolandic.recordings.recording import Cue, Recording
from rolandic.recordings.repair.cue_columns import CueColumn
from rolandic.utils.arrays import Array
from rolandic.utils.limits import MAX_CLASSES
from rolandic.utils.text import counted, shell_words

# Columns with such names also step between a few values, but tell of the device and not of the task.
_DEVICE_STATE = re.compile(
    r"batt|quality|imped|valid|interpol|accel|gyro|headband|rssi|sp ?o2|temp|heart|contact"
    r"|(?<![a-z])(bat|hsi|acc|[ce]q|dt)(?![a-z])",
    re.IGNORECASE,
)
_CODE = re.compile(r"-?\d{1,5}")
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?")
_FEWEST_CUES = 3
_FEWEST_MEASURED_VALUES = 6
# A marker such as "left_end" accompanies a class if this share of the class's trials have it beside them.
_COMPANION_SHARE = 0.75
# A column of numbers is looked at only if it stays the same in this share of some of its steps.
_PROBED_STEPS = 1000
_STEADY_SHARE = 0.9
_MOST_MARKERS_LISTED = 6
# In shorter words, one other letter makes another word.
_SHORTEST_MISSPELT = 4


def looks_like_cues(name: str, counts: Mapping[str, int]) -> bool:
    """Return whether a column holds a few codes or words that recur. ``counts`` says how often each comes."""
    if electrode(name) or _DEVICE_STATE.search(name):
        return False
    if any(_NUMBER.fullmatch(marker) and not _CODE.fullmatch(marker) for marker in counts):
        return False
    # A measure, such as a pulse, wanders over a range of neighbouring values far from 0.
    numbers = sorted(int(marker) for marker in counts if _CODE.fullmatch(marker))
    if len(numbers) >= _FEWEST_MEASURED_VALUES and numbers[-1] - numbers[0] < min(numbers[0], 2 * len(numbers)):
        return False
    recurring = [marker for marker, count in counts.items() if count > 1]
    cues = sum(count for marker, count in counts.items() if marker != "0")
    return len(recurring) > 1 and len(counts) <= MAX_CLASSES and cues >= _FEWEST_CUES


def unused_column_warning(name: str, counts: Mapping[str, int], where: str = "") -> str:
    """Return the warning for a column that looks like cues. ``name`` is what ``--marker-column`` takes."""
    markers = {marker: count for marker, count in counts.items() if marker != "0" or len(counts) == 2}
    return (
        f"The column {name}{where} looks like cues, but is not used: "
        f"it holds {counted(markers, _MOST_MARKERS_LISTED)}. To use it, give --marker-column {shell_words(name)}"
    )


def unused_columns_warnings(columns: Mapping[str, CueColumn | None]) -> list[str]:
    """Return a warning for each of these unused columns that looks like cues."""
    return [
        unused_column_warning(name, column.marker_counts())
        for name, column in columns.items()
        if column and column.changes_rarely and looks_like_cues(name, column.marker_counts())
    ]


def as_cue_column(label: str, values: Array) -> CueColumn | None:
    """Return a column of numbers as codes, or None if it is some other signal. Most are ruled out by a few rows."""
    rows = np.linspace(0, len(values) - 2, min(len(values) - 1, _PROBED_STEPS)).astype(int)
    with np.errstate(invalid="ignore", over="ignore"):
        is_moving = np.abs(values[rows + 1] - values[rows]) > 0
    if not len(rows) or is_moving.mean() > 1 - _STEADY_SHARE:
        return None
    return CueColumn.of_trigger(label, values)


def marker_warnings(recording: Recording, options: SourceOptions) -> list[str]:
    """Return the warnings about a recording's markers, once they have their classes."""
    return [warning for warning in (_near_misses(recording, options), _clashes(recording)) if warning]


def _near_misses(recording: Recording, options: SourceOptions) -> str | None:
    """Return a warning of the markers that nearly name a class, with the option that would take them in."""
    class_of = {name: name for name in (*options.model_markers, *recording.classes.values())} | recording.classes
    counts = Counter(cue.marker for cue in recording.cues if not recording.has_class(cue))
    trials = {cue.onset_s: recording.announce(cue) for cue in recording.trials()}
    meant = {
        marker: _classes_misspelt(marker, class_of) or _classes_mentioned(marker, recording.cues, trials)
        for marker in counts
        if not options.names(marker)
    }
    quoted = {repr(marker): counts[marker] for marker, names in meant.items() if names}
    if not quoted:
        return None
    near = {marker: min(names) for marker, names in meant.items() if len(names) == 1}
    # Naming rest in --classes would make it a class to learn.
    classes = {marker: name for marker, name in (recording.classes | near).items() if name != REST}
    advice = f", or give --classes {shell_words(format_classes(classes))}" if near.keys() & classes else "."
    return (
        f"These markers nearly match a class, but are passed over: {counted(quoted, _MOST_MARKERS_LISTED)}. "
        f"If they are meant as cues, correct them in the file{advice}"
    )


def _clashes(recording: Recording) -> str | None:
    """Return a warning if cues of different classes come at once, since only one of them can be meant."""
    clashes = sum(
        later.onset_s - earlier.onset_s < SAME_CUE_S and recording.announce(earlier) != recording.announce(later)
        for earlier, later in pairwise(recording.trials())
    )
    if not clashes:
        return None
    return (
        f"{clashes} cue(s) come within {1000 * SAME_CUE_S:g} ms of one of another class, and each counts as a trial. "
        "Check --classes, or choose one source of cues with --marker-column."
    )


def _classes_misspelt(marker: str, class_of: Mapping[str, str]) -> set[str]:
    """Return the classes that a marker misses only by case and punctuation, or else by one slip."""
    typed = _bare(marker)
    if not typed or _NUMBER.fullmatch(marker):
        return set()
    if same := {name for spelling, name in class_of.items() if _bare(spelling) == typed}:
        return same
    if (usual := by_convention(typed)) in CLASS_NAMES:
        return {class_of.get(usual, usual)}
    near = set()
    for spelling, name in class_of.items():
        known = _bare(spelling)
        # Markers such as "class1" and "class2" are meant to differ, and "test" and "reset" are no slips for "rest".
        has_other_number = re.findall(r"\d+", known) not in ([], re.findall(r"\d+", typed))
        if len(known) >= _SHORTEST_MISSPELT and known != REST and not has_other_number and _is_one_slip(typed, known):
            near.add(name)
    return near


def _classes_mentioned(marker: str, cues: Sequence[Cue], trials: Mapping[float, str]) -> set[str]:
    """Return the classes that a marker has as a word or an initial, unless it only accompanies their trials.

    ``trials`` gives the class of the trial at each onset, in order.
    """
    names = set(trials.values())
    by_initial = [name for name in names if marker.isalpha() and marker.lower() == name[0]]
    mentioned = class_words(marker, names) + by_initial
    return {name for name in mentioned if not _accompanies(marker, name, cues, trials)}


def _accompanies(marker: str, name: str, cues: Sequence[Cue], trials: Mapping[float, str]) -> bool:
    """Return whether a marker comes just before most trials of a class, or else just after most of them."""
    onsets_s = [cue.onset_s for cue in cues if cue.marker == marker]
    of_class = {number for number, each in enumerate(trials.values()) if each == name}
    following = np.searchsorted(list(trials), onsets_s, "left")
    preceding = np.searchsorted(list(trials), onsets_s, "right") - 1
    accompanied = max(len(of_class.intersection(beside.tolist())) for beside in (following, preceding))
    return accompanied >= _COMPANION_SHARE * len(of_class)


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _is_one_slip(typed: str, meant: str) -> bool:
    """Return whether a text is another with one letter added, dropped or changed, or with two neighbours swapped."""
    while typed and meant and typed[0] == meant[0]:
        typed = typed[1:]
        meant = meant[1:]
    is_swap = typed[:2] == meant[1::-1] and typed[2:] == meant[2:]
    return is_swap or typed[1:] in (meant, meant[1:]) or typed == meant[1:]
