"""Plays held-out scores through the decoder's rule, and counts the commands that it would send at any threshold."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rolandic.decoder.commands import REARM_BELOW, hops_to_rearm
from rolandic.decoder.manifest import Manifest, StateModel
from rolandic.models.data import spans
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.state_model import beliefs
from rolandic.models.training.validation import ScoredStream
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices, Mask


class Played(NamedTuple):
    """A recording's held-out scores, after the state filter has run over them."""

    stream: ScoredStream
    hop_s: float
    #: The probability of each action, shaped (hops, actions).
    beliefs: Array
    meant: list[spans.Intention]
    #: The good hops outside the trials, and those among them at which the person surely rested.
    is_outside: Mask
    is_rest: Mask

    @property
    def rest_minutes(self) -> float:
        return int(self.is_rest.sum()) * self.hop_s / 60


def play(
    manifest: Manifest, states: StateModel, smoothing_s: float, recording: Recording, stream: ScoredStream
) -> Played:
    """Run the state filter over a stream, and mark the hops at which a command would be false."""
    trial_end_s = manifest.timing.trial_end_s
    meant = spans.intentions(recording, trial_end_s)
    is_in_trial = spans.within(stream.ends_s, [(each.first_s, each.last_s) for each in meant])
    is_outside = stream.is_good & ~is_in_trial
    is_rest = is_outside
    # Where rest has cues of its own, the person may spend the other pauses preparing for the next trial.
    if meant and spans.has_rest_cues(recording):
        is_rest = is_outside & spans.within(stream.ends_s, spans.rest_spans_s(recording, trial_end_s))
    found = beliefs(manifest, states, stream, smoothing_s)
    return Played(stream, manifest.timing.hop_s, found, meant, is_outside, is_rest)


class Trace:
    """Gives the commands that the decoder would send at any threshold, without running it again for each.

    The decoder rearms whenever the evidence for all actions together has stayed below `REARM_BELOW` for long enough,
    whatever the threshold. Those moments cut the stream into stretches with at most one command each, at the first hop
    whose evidence is above the threshold and whose class is certain enough. Only a hop that sets a new high for its
    stretch can be that hop, and it is for the thresholds from the previous high up to its own evidence.
    """

    def __init__(self, played: Played, names: Sequence[str], certainty: float) -> None:
        self._played = played
        hops = np.flatnonzero(played.stream.is_good)
        all_actions = played.beliefs[hops].sum(axis=1)
        evidence = all_actions[:, None] if len(names) == 1 else played.beliefs[hops]
        largest = evidence.max(axis=1)
        certain_evidence = np.where(largest >= certainty * all_actions, largest, 0.0)
        rearms = _hops_in_a_row(all_actions < REARM_BELOW) >= hops_to_rearm(played.hop_s)
        # Evidence is at most 1. Lifting each stretch 2 above the last lets one running maximum serve them all.
        lift = 2 * np.cumsum(rearms)
        highest = np.maximum.accumulate(certain_evidence + lift)
        new_highs = np.flatnonzero(np.diff(highest, prepend=-1) > 0)
        self._hops = hops[new_highs]
        self._labels = np.array(names, object)[evidence[new_highs].argmax(axis=1)]
        self._previous_high = np.append(-1, highest)[new_highs] - lift[new_highs]
        self._high = highest[new_highs] - lift[new_highs]

    def commands_at_rest(self, thresholds: Array) -> Indices:
        """Return, for each of these thresholds, the number of commands while the person surely rested."""
        counts: Indices = (self._fires(thresholds[:, None]) & self._played.is_rest[self._hops]).sum(axis=1)
        return counts

    def count_trials(self, threshold: float) -> list[CommandCount]:
        """Return a count for each trial with the pause after it. The first also gets the time before it."""
        played = self._played
        fires = self._fires(threshold)
        commands = list(zip(played.stream.ends_s[self._hops[fires]].tolist(), self._labels[fires], strict=True))
        outside_s = played.stream.ends_s[played.is_outside]
        boundaries_s = [-np.inf, *(each.first_s for each in played.meant[1:]), np.inf]
        counts = []
        for number, (start_s, end_s) in enumerate(pairwise(boundaries_s)):
            own = [(time_s, label) for time_s, label in commands if start_s < time_s <= end_s]
            rest_s = int(spans.within(outside_s, [(start_s, end_s)]).sum()) * played.hop_s
            count = CommandCount()
            count.add(own, played.meant[number : number + 1], rest_s)
            counts.append(count)
        return counts

    def _fires(self, threshold: float | Array) -> Mask:
        fires: Mask = (self._previous_high <= threshold) & (threshold < self._high)
        return fires


def _hops_in_a_row(is_true: Mask) -> Indices:
    """Return, for each hop, for how many hops in a row the mask has been true by then."""
    hops = np.arange(len(is_true))
    last_false = np.maximum.accumulate(np.where(is_true, -1, hops))
    in_a_row: Indices = hops - last_false
    return in_a_row


def count_trials(
    played: Sequence[Played], names: Sequence[str], threshold: float, certainty: float
) -> list[CommandCount]:
    """Return the count of every trial in these recordings, for the commands with these names."""
    return [count for each in played for count in Trace(each, names, certainty).count_trials(threshold)]
