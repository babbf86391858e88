"""Gives a recording's cues their classes, and sorts out the cues that are not trials to train on."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from rolandic.eeg.cue_pairs import cue_pairs
from rolandic.eeg.markers import (
    CLASS_NAMES,
    CROSS,
    PREVIEW,
    REST,
    SAME_CUE_S,
    UNLABELLED_CUE,
    USUAL_TRIAL_S,
    by_convention,
    class_words,
    matching_pattern,
)
from rolandic.eeg.source_options import SourceOptions
from rolandic.recordings.recording import Cue, Recording
from rolandic.recordings.repair.missed_cues import marker_warnings

# In continuous signal, a trial is taken to need this long after its cue, even if the cue has no duration.
_SHORTEST_TRIAL_S = 3.0
# A trial may run this far past the end of the recording without a warning. Only the last few cues are checked.
_OVERRUN_SLACK_S = 0.1
_CUES_CHECKED_FOR_OVERRUN = 3
# In a file that is named after a class, a marker that comes this often is the one that starts the trials.
_FEWEST_TRIAL_MARKERS = 3
# Such a file may have this many other markers, as for its start and end.
_MOST_OTHER_MARKERS = 3


def with_classes(recording: Recording, declared: dict[str, str], options: SourceOptions) -> Recording:
    """Return the recording with the classes of its markers, and with one cue for each trial.

    A marker's class comes from ``--classes``, else from the classes that the file has ``declared``, else from
    convention (as for ``769`` or ``left_hand``). If no marker has one, the file's name may give it.
    """
    cues = tuple(_with_pattern_as_marker(cue, options) for cue in recording.cues)
    known = _known_classes(declared, cues)
    classes = _choose_classes(known, options.classes)
    recording = replace(
        recording,
        cues=_without_duplicates(cues, known | classes),
        classes=classes,
        file_classes=known,
        asked_classes=tuple(dict.fromkeys(options.classes.values())),
    )
    recording = _with_class_from_file_name(recording, options)
    recording = _with_one_cue_a_trial(recording, options.cue)
    recording = _with_bad_trials_rejected(recording)
    for warning in marker_warnings(recording, options):
        recording = recording.warning(warning)
    last_cues = recording.cues[-_CUES_CHECKED_FOR_OVERRUN:]
    if any(cue.marker in recording.classes and _runs_past_end(cue, recording) for cue in last_cues):
        return recording.warning("The last cue runs past the end of the recording; what there is of it is used.")
    return recording


def _with_pattern_as_marker(cue: Cue, options: SourceOptions) -> Cue:
    """Replace a marker by the pattern in ``--classes`` that it fits, so that a model has one marker to remember."""
    if cue.marker in options.classes:
        return cue
    pattern = matching_pattern(cue.marker, options.classes)
    return replace(cue, marker=pattern) if pattern else cue


def _known_classes(declared: dict[str, str], cues: tuple[Cue, ...]) -> dict[str, str]:
    """Return the class of each of the cues' markers that has one, by the file's declaration or by convention."""
    known = {}
    for marker in dict.fromkeys(cue.marker for cue in cues):
        if marker in declared:
            known[marker] = declared[marker]
        elif by_convention(marker) in (*CLASS_NAMES, UNLABELLED_CUE):
            known[marker] = by_convention(marker)
    return known


def _choose_classes(known: dict[str, str], asked: dict[str, str]) -> dict[str, str]:
    """Apply ``--classes``, which picks and renames by marker or by known class. Known rest cues are always kept."""
    if not asked:
        return known
    by_class = {marker: asked.get(name, name) for marker, name in known.items() if name in (*asked, REST)}
    return by_class | asked


def _without_duplicates(cues: tuple[Cue, ...], classes: dict[str, str]) -> tuple[Cue, ...]:
    """Drop each cue that directly follows one of its class, as when it came both as a marker and as a trigger."""
    last_onset_s: dict[str, float] = {}
    kept = []
    for cue in cues:
        if name := classes.get(cue.marker):
            if cue.onset_s - last_onset_s.get(name, -np.inf) < SAME_CUE_S:
                continue
            last_onset_s[name] = cue.onset_s
        kept.append(cue)
    return tuple(kept)


def class_in_name(path: Path, classes: tuple[str, ...] = CLASS_NAMES) -> str | None:
    """Return the one class that is a word in a file's name, or else that its folder is called. None if unclear."""
    named = class_words(path.stem, classes) or [by_convention(path.absolute().parent.name.lower())]
    if len(named) == 1 and named[0] in classes:
        return named[0]
    return None


def _with_class_from_file_name(recording: Recording, options: SourceOptions) -> Recording:
    """Give trials to a recording whose cues have no class, if its file is named after one, like ``left_01.csv``.

    If one marker is repeated, it starts each trial. If none is, the whole recording is divided into trials.
    """
    classes = tuple(options.classes) or tuple(name for name in CLASS_NAMES if name != REST)
    name = class_in_name(recording.path, classes) if recording.path else None
    if not name or any(recording.has_class(cue) or options.names(cue.marker) for cue in recording.cues):
        return recording
    counts = Counter(cue.marker for cue in recording.cues if not cue.is_bad_span)
    repeated = [marker for marker, count in counts.items() if count >= _FEWEST_TRIAL_MARKERS]
    other_markers = counts.total() - max(counts.values(), default=0)
    if len(repeated) > 1 or other_markers > _MOST_OTHER_MARKERS:
        return recording  # The markers have a structure of their own, which the file's name does not explain.

    is_cut = recording.is_cut
    if repeated:
        cues = [replace(cue, marker=name) if cue.marker in repeated else cue for cue in recording.cues]
        what = "its marker"
    else:
        length_s = min(USUAL_TRIAL_S, recording.duration_s)
        onsets_s = np.arange(max(1, recording.duration_s // USUAL_TRIAL_S)) * USUAL_TRIAL_S
        cues = [*recording.cues, *(Cue(float(onset_s), name, length_s) for onset_s in onsets_s)]
        what = f"each {length_s:.2g} s"
        if recording.duration_s < 2 * USUAL_TRIAL_S:
            is_cut = True  # The file is a single trial.
    classed = replace(
        recording,
        cues=tuple(sorted(cues, key=lambda cue: cue.onset_s)),
        classes=recording.classes | {name: options.classes.get(name, name)},
        is_cut=is_cut,
    )
    return classed.warning(f"No cue has a class, so by the file's name {what} is taken as a trial of {name}.")


def _with_one_cue_a_trial(recording: Recording, which: str | None) -> Recording:
    """Where cues come twice a trial, keep the "first" or the "last" as ``--cue`` says, or else add a warning."""
    if recording.is_cut:
        return recording
    cues = [cue for cue in recording.cues if recording.has_class(cue) and recording.announce(cue) != REST]
    crosses_s = [cue.onset_s for cue in recording.cues if cue.marker == CROSS]
    firsts = cue_pairs([(cue.onset_s, recording.announce(cue)) for cue in cues], crosses_s)
    if not firsts:
        return recording
    if not which:
        lead_s = np.median([cues[first + 1].onset_s - cues[first].onset_s for first in firsts])
        return recording.warning(
            f"Cues seem to come twice a trial, {lead_s:.1f} s apart, and each counts as a trial. "
            "--cue last takes the first as a preview; --cue first drops the second."
        )
    if which == "first":
        dropped = {cues[first + 1] for first in firsts}
        kept = [cue for cue in recording.cues if cue not in dropped]
    else:
        previews = {cues[first] for first in firsts}
        kept = [Cue(cue.onset_s, PREVIEW) if cue in previews else cue for cue in recording.cues]
    return replace(recording, cues=tuple(kept))


def _with_bad_trials_rejected(recording: Recording) -> Recording:
    """Mark the trials and rests that overlap a bad span as rejected, provided that at least one trial does."""
    cues = [cue for cue in recording.cues if recording.has_class(cue)]
    next_onsets_s = [*(cue.onset_s for cue in cues[1:]), recording.duration_s]
    spoilt = set()
    for cue, next_onset_s in zip(cues, next_onsets_s, strict=False):
        end_s = min(next_onset_s, cue.onset_s + max(cue.duration_s, USUAL_TRIAL_S))
        if recording.is_marked_bad(cue.onset_s, end_s):
            spoilt.add(cue)
    count = len(spoilt.intersection(recording.trials()))
    if not count:
        return recording
    marked = tuple(replace(cue, rejected=True) if cue in spoilt else cue for cue in recording.cues)
    warning = f"{count} trial(s) lie under spans marked as bad, and are not trained on."
    return replace(recording, cues=marked).warning(warning)


def _runs_past_end(cue: Cue, recording: Recording) -> bool:
    needed_s = cue.duration_s if recording.is_cut else max(cue.duration_s, _SHORTEST_TRIAL_S)
    return cue.onset_s + needed_s > recording.duration_s + _OVERRUN_SLACK_S
