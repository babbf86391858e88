"""When, by its cues, the person in a recording rested, and when they meant a command."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from rolandic.eeg.markers import PREVIEW, REST, USUAL_TRIAL_S
from rolandic.errors import RecordingError
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array, Mask

Span = tuple[float, float]

_SETTLING_S = 0.5
_UNTIMED_REST_S = 1.5  # longer than a trial's scored part
_AFTER_TRIAL_S = 2.0  # imagery often outlasts the scored part, and a beta rebound follows it
_SOONEST_S, _LATEST_S = 0.3, 1.0  # a trial's command may come this long after its cue, and after its end
_SHORTEST_STATED_S = 1.5  # a shorter duration times only the cue's picture
_PREVIEWS = ("arrow", PREVIEW)  # markers that show the class before its trial starts
_SHORTEST_REST_TRIAL_S = 2.0


class Intention(NamedTuple):
    """A trial's command counts from ``first_s`` to ``last_s``. ``truth`` is None for a class that was not chosen."""

    first_s: float
    last_s: float
    onset_s: float
    truth: str | None


def intention(onset_s: float, length_s: float, truth: str) -> Intention:
    """That of a trial with rest on either side."""
    return Intention(onset_s + _SOONEST_S, onset_s + length_s + _LATEST_S, onset_s, truth)


def intentions(recording: Recording, trial_end_s: float) -> list[Intention]:
    """``trial_end_s`` is the length of a trial whose cue states none."""
    cues = _class_cues(recording)
    shown_s = _shown_at_s(recording)
    chosen = set(recording.trials())
    found: list[Intention] = []
    for cue, following in zip(cues, [*cues[1:], None], strict=False):
        if recording.announce(cue) == REST:
            continue
        end_s = cue.onset_s + (cue.duration_s if cue.duration_s >= _SHORTEST_STATED_S else trial_end_s)
        last_s = min(end_s, following.onset_s if following else inf) + _LATEST_S
        if following and recording.announce(following) != REST:
            last_s = min(last_s, shown_s[following] + _SOONEST_S)
        truth = recording.classes[cue.marker] if cue in chosen else None
        found.append(Intention(shown_s[cue] + _SOONEST_S, last_s, cue.onset_s, truth))
    return found


def has_rest_cues(recording: Recording) -> bool:
    return any(recording.announce(cue) == REST for cue in _class_cues(recording))


def rest_spans_s(recording: Recording, trial_end_s: float) -> list[Span]:
    """When the person rested: after rest cues where there are any, and otherwise between trials."""
    cues = _class_cues(recording)
    shown_s = _shown_at_s(recording)
    is_cued = has_rest_cues(recording)
    if recording.is_cut:
        rests = [cue for cue in cues if recording.announce(cue) == REST]
        return [(cue.onset_s + _SETTLING_S, cue.onset_s + cue.duration_s) for cue in rests]
    spans = []
    for cue, following in zip(cues, [*cues[1:], None], strict=False):
        end_s = shown_s[following] if following else recording.duration_s
        if recording.announce(cue) == REST:
            length_s = cue.duration_s if cue.duration_s > 2 * _SETTLING_S else trial_end_s + _UNTIMED_REST_S
            spans.append((cue.onset_s + _SETTLING_S, min(cue.onset_s + length_s, end_s)))
        elif not is_cued and following and following.run == cue.run:
            spans.append((cue.onset_s + max(cue.duration_s, trial_end_s) + _AFTER_TRIAL_S, end_s))
    return [
        (start_s, end_s) for start_s, end_s in spans if end_s > start_s and not recording.is_marked_bad(start_s, end_s)
    ]


def _class_cues(recording: Recording) -> list[Cue]:
    return [cue for cue in recording.cues if recording.has_class(cue)]


def _shown_at_s(recording: Recording) -> dict[Cue, float]:
    """When the person first saw each cue's class."""
    return {
        cue: before.onset_s if before and before.marker.lower() in _PREVIEWS else cue.onset_s
        for before, cue in zip([None, *recording.cues], recording.cues, strict=False)
    }


def within(times_s: Array, spans_s: Iterable[Span]) -> Mask:
    inside = np.zeros(len(times_s), bool)
    for span_s in spans_s:
        inside[slice(*np.searchsorted(times_s, span_s, "right"))] = True
    return inside


def is_uncued(recording: Recording) -> bool:
    """Whether nothing in it asks for imagery. Markers of unknown meaning might."""
    return all(recording.announce(cue) == REST or cue.is_bad_span for cue in recording.cues)


def require_uncued(idle: Sequence[Recording]) -> None:
    for recording in idle:
        if intentions(recording, USUAL_TRIAL_S):
            raise RecordingError(
                f"{recording.name} is not idle: it has cues of imagery. {recording.describe_markers()}",
                "Give --idle a recording in which the person does nothing.",
            )


def with_rest_as_class(recordings: Sequence[Recording]) -> list[Recording]:
    """Where there is only one class, rest becomes the other: its cues, or else the pauses between trials."""
    if len({each.classes[cue.marker] for each in recordings for cue in each.trials()}) != 1:
        return list(recordings)
    changed = []
    for each in recordings:
        pauses = [] if has_rest_cues(each) else rest_spans_s(each, USUAL_TRIAL_S)
        added = [Cue(start_s, REST, end_s - start_s) for start_s, end_s in pauses]
        cues = [*each.cues, *(cue for cue in added if cue.duration_s >= _SHORTEST_REST_TRIAL_S)]
        rests = {cue.marker: REST for cue in cues if each.announce(cue) == REST}
        changed.append(
            replace(
                each,
                cues=tuple(sorted(cues, key=lambda cue: cue.onset_s)),
                classes=each.classes | rests,
                asked_classes=(*each.asked_classes, REST),
            )
        )
    return changed
