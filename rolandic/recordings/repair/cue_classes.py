"""Gives a recording's cues their classes, and sorts out those that are no trials to train on."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from rolandic.eeg.cue_pairs import cue_pairs
from rolandic.eeg.markers import (
    CLASS_NAMES,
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

_SHORTEST_TRIAL_S = 3.0
_FEWEST_CUES = 3


def with_classes(recording: Recording, told: dict[str, str], options: SourceOptions) -> Recording:
    """``told`` are the classes that the file itself gives its markers."""
    cues = tuple(_as_pattern(cue, options) for cue in recording.cues)
    known = _known_classes(told, cues)
    classes = _choose_classes(known, options.classes)
    recording = replace(
        recording,
        cues=_without_echoes(cues, known | classes),
        classes=classes,
        file_classes=known,
        asked_classes=tuple(dict.fromkeys(options.classes.values())),
    )
    recording = _rejecting_bad_spans(_once_a_trial(_classed_by_name(recording, options), options.cue))
    if any(cue.marker in recording.classes and _overruns(cue, recording) for cue in recording.cues[-3:]):
        return recording.warning("The last cue runs past the end of the recording; what there is of it is used.")
    return recording


def _as_pattern(cue: Cue, options: SourceOptions) -> Cue:
    """Markers that fit a pattern become one, which the model can remember."""
    pattern = cue.marker not in options.classes and matching_pattern(cue.marker, options.classes)
    return replace(cue, marker=pattern) if pattern else cue


def _known_classes(told: dict[str, str], cues: tuple[Cue, ...]) -> dict[str, str]:
    usual = {cue.marker: by_convention(cue.marker) for cue in cues}
    return {
        marker: told.get(marker, name)
        for marker, name in usual.items()
        if marker in told or name in (*CLASS_NAMES, UNLABELLED_CUE)
    }


def _choose_classes(known: dict[str, str], asked: dict[str, str]) -> dict[str, str]:
    """``--classes`` picks and renames, by marker or by known class. Known rest cues stay rest."""
    if not asked:
        return known
    by_class = {marker: asked.get(name, name) for marker, name in known.items() if name in (*asked, REST)}
    return by_class | asked


def _without_echoes(cues: tuple[Cue, ...], classes: dict[str, str]) -> tuple[Cue, ...]:
    """A cue that came both as a marker and in a trigger channel is one trial."""
    last_s: dict[str, float] = {}
    kept = []
    for cue in cues:
        if name := classes.get(cue.marker):
            if cue.onset_s - last_s.get(name, -np.inf) < SAME_CUE_S:
                continue
            last_s[name] = cue.onset_s
        kept.append(cue)
    return tuple(kept)


def class_in_name(path: Path, classes: tuple[str, ...] = CLASS_NAMES) -> str | None:
    """The one class that a file's name tells, or that its folder is called."""
    named = class_words(path.stem, classes) or [by_convention(path.absolute().parent.name.lower())]
    return named[0] if len(named) == 1 and named[0] in classes else None


def _classed_by_name(recording: Recording, options: SourceOptions) -> Recording:
    """A file for each class: its one marker starts each trial, or else all of it is trials."""
    classes = tuple(options.classes) or tuple(name for name in CLASS_NAMES if name != REST)
    name = recording.path and class_in_name(recording.path, classes)
    counts = Counter(cue.marker for cue in recording.cues if not cue.is_bad_span)
    repeated = [marker for marker, count in counts.items() if count >= _FEWEST_CUES]
    has_classes = any(recording.has_class(cue) or options.names(cue.marker) for cue in recording.cues)
    if not name or has_classes or len(repeated) > 1 or counts.total() > _FEWEST_CUES + max(counts.values(), default=0):
        return recording
    if repeated:
        cues = [replace(c, marker=name) if c.marker in repeated else c for c in recording.cues]
        how = "its marker"
    else:
        length_s = min(USUAL_TRIAL_S, recording.duration_s)
        onsets_s = np.arange(max(1, recording.duration_s // USUAL_TRIAL_S)) * USUAL_TRIAL_S
        cues = [*recording.cues, *(Cue(float(at), name, length_s) for at in onsets_s)]
        how = f"each {length_s:.2g} s"
    classed = replace(
        recording,
        cues=tuple(sorted(cues, key=lambda cue: cue.onset_s)),
        classes=recording.classes | {name: options.classes.get(name, name)},
        is_cut=recording.is_cut or (not repeated and recording.duration_s < 2 * USUAL_TRIAL_S),
    )
    return classed.warning(f"No cue has a class, so by the file's name {how} is taken as a trial of {name}.")


def _once_a_trial(recording: Recording, which: str | None) -> Recording:
    cues = [cue for cue in recording.cues if recording.has_class(cue) and recording.announce(cue) != REST]
    firsts = [] if recording.is_cut else cue_pairs([(cue.onset_s, recording.announce(cue)) for cue in cues])
    if not firsts:
        return recording
    if not which:
        lead_s = np.median([cues[at + 1].onset_s - cues[at].onset_s for at in firsts])
        return recording.warning(
            f"Cues seem to come twice a trial, {lead_s:.1f} s apart, and each counts as a trial. "
            "--cue last takes the first as a preview; --cue first drops the second."
        )
    others = {cues[at + (which == "first")] for at in firsts}
    if which == "first":
        return replace(recording, cues=tuple(cue for cue in recording.cues if cue not in others))
    return replace(recording, cues=tuple(Cue(c.onset_s, PREVIEW) if c in others else c for c in recording.cues))


def _rejecting_bad_spans(recording: Recording) -> Recording:
    cues = [cue for cue in recording.cues if recording.has_class(cue)]
    ends_s = [*(cue.onset_s for cue in cues[1:]), recording.duration_s]
    spoilt = {
        cue
        for cue, next_s in zip(cues, ends_s, strict=False)
        if recording.is_marked_bad(cue.onset_s, min(next_s, cue.onset_s + max(cue.duration_s, USUAL_TRIAL_S)))
    }
    if not (count := len(spoilt.intersection(recording.trials()))):
        return recording
    marked = replace(recording, cues=tuple(replace(c, rejected=True) if c in spoilt else c for c in recording.cues))
    return marked.warning(f"{count} trial(s) lie under spans marked as bad, and are not trained on.")


def _overruns(cue: Cue, recording: Recording) -> bool:
    needed_s = cue.duration_s if recording.is_cut else max(cue.duration_s, _SHORTEST_TRIAL_S)
    return cue.onset_s + needed_s > recording.duration_s + 0.1
