"""Reads from a recording's cues when the person rested, and when they meant a command."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from rolandic.eeg.markers import CROSS, LONGEST_IMAGERY_S, PAUSE, PREVIEW, REST, USUAL_TRIAL_S
from rolandic.errors import RecordingError
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array, Mask

#: A start and an end, in seconds from the first sample.
Span = tuple[float, float]

# Rest counts from this long after its cue.
_SETTLING_S = 0.5
# A rest cue without a duration is taken to last this much longer than the scored part of a trial.
_UNTIMED_REST_S = 1.5
# A pause counts as rest from this long after a trial: imagery often outlasts the trial, and a beta rebound follows.
_AFTER_TRIAL_S = 2.0
# A trial's command may come from this long after its cue until this long after its end.
_SOONEST_S = 0.3
_LATEST_S = 1.0
# A shorter duration is that of the cue's picture, and not that of the trial.
_SHORTEST_STATED_S = 1.5
# These markers show the class before its trial starts.
_PREVIEWS = ("arrow", PREVIEW)
_SHORTEST_REST_TRIAL_S = 2.0
# A session's page that shows no cue for this long after its recording starts is waiting for the person.
_LONGEST_LEAD_S = 5.0
# A session's page may show a marker this much later than it planned to.
_PAGE_DELAY_S = 1.0
# A trial or a rest may be this much shorter than a prompt and still stand for one, since the filters lag by as much.
_PIECE_SHORTFALL_S = 0.25


class Intention(NamedTuple):
    """A trial of imagery, with the time from ``first_s`` to ``last_s`` in which a command belongs to it."""

    first_s: float
    last_s: float
    onset_s: float
    #: None for a trial that is not scored, such as one of a class that was not chosen.
    truth: str | None


def intention(onset_s: float, length_s: float, truth: str) -> Intention:
    """Return the intention of a single trial that has rest before and after it."""
    return Intention(onset_s + _SOONEST_S, onset_s + length_s + _LATEST_S, onset_s, truth)


def intentions(recording: Recording, trial_end_s: float) -> list[Intention]:
    """Return the intention of each imagery cue. ``trial_end_s`` is the length of a trial whose cue states none."""
    shown_s = _shown_at_s(recording)
    chosen = set(recording.trials())
    shown_for_s = _session_trial_lengths_s(recording)
    found: list[Intention] = []
    for cue, following in _with_following(_class_cues(recording)):
        if recording.announce(cue) == REST:
            continue
        next_onset_s = following.onset_s if following else inf
        length_s = cue.duration_s if cue.duration_s >= _SHORTEST_STATED_S else shown_for_s.get(cue, trial_end_s)
        last_s = min(cue.onset_s + length_s, next_onset_s) + _LATEST_S
        if following and recording.announce(following) != REST:
            # Two intentions never overlap.
            last_s = min(last_s, shown_s[following] + _SOONEST_S)
        truth = recording.classes[cue.marker] if cue in chosen else None
        found.append(Intention(shown_s[cue] + _SOONEST_S, last_s, cue.onset_s, truth))
    return found


def paused_spans_s(recording: Recording) -> list[Span]:
    """Return when a session's cues were paused, and the person was free to move and talk. That is not rest."""
    cues = _session_cues(recording)
    spans_s = []
    for cue, following in _with_following(cues):
        if cue.marker == PAUSE and not recording.has_class(cue):
            spans_s.append((cue.onset_s, following.onset_s if following else recording.duration_s))
    if spans_s and cues[0].onset_s > _LONGEST_LEAD_S:
        spans_s.insert(0, (0.0, cues[0].onset_s))
    return spans_s


def _session_trial_lengths_s(recording: Recording) -> dict[Cue, float]:
    """Return for how long a session's page showed each cue that a rest or a pause ended. Its cues state no duration."""
    lengths_s = {}
    for cue, following in pairwise(_session_cues(recording)):
        length_s = following.onset_s - cue.onset_s
        if recording.announce(following) in (REST, PAUSE) and length_s <= LONGEST_IMAGERY_S + _PAGE_DELAY_S:
            lengths_s[cue] = length_s
    return lengths_s


def _session_cues(recording: Recording) -> list[Cue]:
    """Return the markers of a recording that `calibrate` or `practice` cued, and none for any other recording.

    Those show a cross before each trial and a rest after it. In another program, ``pause`` may mean the rest itself.
    """
    is_session = any(cue.marker == CROSS for cue in recording.cues) and has_rest_cues(recording)
    return [cue for cue in recording.cues if not cue.is_bad_span] if is_session else []


def has_rest_cues(recording: Recording) -> bool:
    """Return whether any cue tells the person to rest."""
    return any(recording.announce(cue) == REST for cue in _class_cues(recording))


def rest_spans_s(recording: Recording, trial_end_s: float) -> list[Span]:
    """Return when the person rested: after the rest cues where there are any, and otherwise between the trials."""
    cues = _class_cues(recording)
    if recording.is_cut:
        rests = [cue for cue in cues if recording.announce(cue) == REST]
        return [(cue.onset_s + _SETTLING_S, cue.onset_s + cue.duration_s) for cue in rests]
    shown_s = _shown_at_s(recording)
    is_rest_cued = has_rest_cues(recording)
    spans_s = []
    for cue, following in _with_following(cues):
        end_s = shown_s[following] if following else recording.duration_s
        if recording.announce(cue) == REST:
            length_s = cue.duration_s if cue.duration_s > 2 * _SETTLING_S else trial_end_s + _UNTIMED_REST_S
            start_s = cue.onset_s + _SETTLING_S
            end_s = min(cue.onset_s + length_s, end_s)
        elif not is_rest_cued and following and following.run == cue.run:
            start_s = cue.onset_s + max(cue.duration_s, trial_end_s) + _AFTER_TRIAL_S
        else:
            continue
        if end_s > start_s and not recording.is_marked_bad(start_s, end_s):
            spans_s.append((start_s, end_s))
    return spans_s


def prompt_sized_pieces(recording: Recording, length_s: float) -> list[tuple[str, float]]:
    """Return the class and the onset of each trial and each rest that lasts about this long, or longer."""
    shortest_s = length_s - _PIECE_SHORTFALL_S
    pieces = []
    ends_s = []
    for each in intentions(recording, length_s):
        end_s = min(each.last_s - _LATEST_S, recording.duration_s)
        ends_s.append(end_s)
        if each.truth is not None and end_s - each.onset_s >= shortest_s:
            pieces.append((each.truth, each.onset_s))
    is_rest_cued = has_rest_cues(recording)
    for start_s, end_s in rest_spans_s(recording, length_s):
        onset_s = start_s - _SETTLING_S
        if not is_rest_cued:
            # A short pause is taken from sooner after the trial before it, as a prompt to rest would be.
            trial_end_s = max(each for each in ends_s if each < start_s)
            onset_s = max(trial_end_s, min(onset_s, end_s - length_s))
        if min(end_s, recording.duration_s) - onset_s >= shortest_s:
            pieces.append((REST, onset_s))
    return pieces


def _class_cues(recording: Recording) -> list[Cue]:
    """Return the cues that start a rest or a trial of any class, chosen or not."""
    return [cue for cue in recording.cues if recording.has_class(cue)]


def _with_following(cues: list[Cue]) -> Iterable[tuple[Cue, Cue | None]]:
    """Pair each cue with the next one, and the last cue with None."""
    return zip(cues, [*cues[1:], None], strict=False)


def _shown_at_s(recording: Recording) -> dict[Cue, float]:
    """Return when the person first saw each cue's class: at a preview just before it, or else at the cue."""
    shown_s = {cue: cue.onset_s for cue in recording.cues}
    for before, cue in pairwise(recording.cues):
        shown_s[cue] = before.onset_s if before.marker.lower() in _PREVIEWS else cue.onset_s
    return shown_s


def within(times_s: Array, spans_s: Iterable[Span]) -> Mask:
    """Return which of these ascending times lie in any of the spans. A span includes its end but not its start."""
    inside = np.zeros(len(times_s), bool)
    for span_s in spans_s:
        start, stop = np.searchsorted(times_s, span_s, "right")
        inside[start:stop] = True
    return inside


def is_uncued(recording: Recording) -> bool:
    """Return whether no marker can have asked for imagery. A marker of unknown meaning might have."""
    return all(recording.announce(cue) == REST or cue.is_bad_span for cue in recording.cues)


def require_uncued(idle: Sequence[Recording]) -> None:
    """Raise a `RecordingError` if a recording that is given as idle has cues of imagery."""
    for recording in idle:
        if intentions(recording, USUAL_TRIAL_S):
            raise RecordingError(
                f"{recording.name} is not idle: it has cues of imagery. {recording.describe_markers()}",
                "Give --idle a recording in which the person does nothing.",
            )


def with_rest_as_class(recordings: Sequence[Recording]) -> list[Recording]:
    """Return the recordings with rest as a second class if they have only one, and otherwise as they are."""
    classes = {each.classes[cue.marker] for each in recordings for cue in each.trials()}
    if len(classes) != 1:
        return list(recordings)
    return [_with_rest_trials(recording) for recording in recordings]


def _with_rest_trials(recording: Recording) -> Recording:
    """Return the recording with its rest cues as trials, or, where it has none, the pauses between its trials."""
    cues = list(recording.cues)
    if not has_rest_cues(recording):
        for start_s, end_s in rest_spans_s(recording, USUAL_TRIAL_S):
            if end_s - start_s >= _SHORTEST_REST_TRIAL_S:
                cues.append(Cue(start_s, REST, end_s - start_s))
    rest_markers = {cue.marker: REST for cue in cues if recording.announce(cue) == REST}
    return replace(
        recording,
        cues=tuple(sorted(cues, key=lambda cue: cue.onset_s)),
        classes=recording.classes | rest_markers,
        asked_classes=(*recording.asked_classes, REST),
    )
