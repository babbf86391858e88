"""Sets the command threshold from held-out scores, and counts the commands that it gives there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from rolandic.decoder.commands import REARM_BELOW
from rolandic.decoder.manifest import CommandRule, Manifest, StateModel
from rolandic.decoder.model import Model
from rolandic.eeg.markers import SWITCH
from rolandic.errors import RecordingError, SettingsError
from rolandic.models.data import spans
from rolandic.models.settings import Settings
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.state_model import beliefs, fit_states
from rolandic.models.training.validation import ScoredStream
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices, Mask
from rolandic.utils.text import listing

_THRESHOLDS = special.expit(np.arange(-0.4, 12, 0.05))
# The log-odds of the threshold that gives most people one false command a minute, what a switch adds to it
# by summing the actions, and how it falls with the logarithm of the rate.
_USUAL_LOG_ODDS = 1.1
_FOR_SWITCH = 0.1
_PER_LOG_RATE = 1.3
_DOUBT = 0.15  # how improbable a count must be to move the threshold from the usual one
_LEAST_REST_S = 10.0
_LEAST_IDLE_S = 20.0
_MOST_HOPS = 60_000


@dataclass(frozen=True)
class Control:
    """The rule, what it gives on the held-out trials, and what a switch would give there."""

    rule: CommandRule
    #: Of each trial with the pause after it.
    by_trial: list[CommandCount]
    as_switch: "Control | None" = None

    @property
    def count(self) -> CommandCount:
        return sum(self.by_trial, CommandCount())


class _Trace:
    """A stream's evidence, from which the commands at any threshold can be read off."""

    def __init__(self, stream: ScoredStream, believed: Array, names: Sequence[str]) -> None:
        hops = np.flatnonzero(stream.is_good)
        intent = believed[hops].sum(axis=1)
        evidence = intent[:, None] if len(names) == 1 else believed[hops]
        # Between two rests, the command falls on the first high that passes the threshold.
        stretch = np.cumsum(intent < REARM_BELOW)
        highest = np.maximum.accumulate(evidence.max(axis=1) + 2 * stretch)
        rises = np.flatnonzero(np.diff(highest, prepend=-1) > 0)
        self._hops = hops[rises]
        self._labels = np.array(names, object)[evidence[rises].argmax(axis=1)]
        self._from = np.append(-1, highest)[rises] - 2 * stretch[rises]
        self._to = highest[rises] - 2 * stretch[rises]
        self._times_s = stream.ends_s[self._hops]

    def _fires(self, threshold: float | Array) -> Mask:
        fires: Mask = (self._from <= threshold) & (threshold < self._to)
        return fires

    def commands(self, threshold: float) -> list[tuple[float, str]]:
        fires = self._fires(threshold)
        return list(zip(self._times_s[fires].tolist(), self._labels[fires], strict=True))

    def counts(self, is_counted: Mask) -> Indices:
        """For each of the thresholds, the commands at these hops."""
        counts: Indices = (self._fires(_THRESHOLDS[:, None]) & is_counted[self._hops]).sum(axis=1)
        return counts


class _Played(NamedTuple):
    stream: ScoredStream
    believed: Array
    meant: list[spans.Intention]
    #: The good hops outside the trials, and those of them at which the person surely rested.
    is_outside: Mask
    is_rest: Mask


def plan_control(
    model: Model, settings: Settings, cued: dict[Recording, ScoredStream], idle: dict[Recording, ScoredStream]
) -> Control:
    manifest = model.manifest
    smoothing_s = settings.command_smoothing_s
    sampled = list(cued.items())[:: 1 + sum(len(each.is_good) for each in cued.values()) // _MOST_HOPS]
    states = fit_states(model, [stream for _, stream in sampled], smoothing_s)
    if settings.switch and not states.knows_rest:
        raise SettingsError(
            f"A switch tells imagery from rest, and {manifest.recipe} has learned no rest from these recordings.",
            "Use recordings with pauses of 4 s or with rest cues. For a network, add rest to --classes.",
        )
    if idle and sum(each.is_good.sum() for each in idle.values()) * manifest.timing.hop_s < _LEAST_IDLE_S:
        raise RecordingError(
            f"{listing(each.name for each in idle)} has under {_LEAST_IDLE_S:g} s of good signal.",
            "Give --idle a longer or cleaner recording; three minutes serve well.",
        )
    tasks, idling = ([_play(manifest, states, smoothing_s, *pair) for pair in each] for each in (sampled, idle.items()))

    def control(is_switch: bool) -> Control:
        names = (SWITCH,) if is_switch else manifest.actions
        threshold, rate = _threshold(idling or tasks, bool(idling), names, settings, manifest.timing.hop_s)
        counts = [count for each in tasks for count in _count_trials(each, names, threshold, manifest.timing.hop_s)]
        return Control(CommandRule(threshold, smoothing_s, rate, bool(idling), is_switch, states), counts)

    could_switch = states.knows_rest and not settings.switch and len(manifest.actions) > 1
    return replace(control(settings.switch), as_switch=control(True) if could_switch else None)


def _count_trials(played: _Played, names: Sequence[str], threshold: float, hop_s: float) -> list[CommandCount]:
    commands = _Trace(played.stream, played.believed, names).commands(threshold)
    outside_s = played.stream.ends_s[played.is_outside]
    counts = []
    for number, span_s in enumerate(pairwise([-np.inf, *(each.first_s for each in played.meant[1:]), np.inf])):
        own = [command for command in commands if span_s[0] < command[0] <= span_s[1]]
        counts.append(CommandCount())
        counts[-1].add(own, played.meant[number : number + 1], int(spans.within(outside_s, [span_s]).sum()) * hop_s)
    return counts


def _play(
    manifest: Manifest, states: StateModel, smoothing_s: float, recording: Recording, stream: ScoredStream
) -> _Played:
    meant = spans.intentions(recording, manifest.timing.trial_end_s)
    is_rest = is_outside = stream.is_good & ~spans.within(stream.ends_s, (each[:2] for each in meant))
    # Where rest has cues of its own, other pauses may hold the next trial's preparation.
    if meant and spans.has_rest_cues(recording):
        is_rest = is_outside & spans.within(stream.ends_s, spans.rest_spans_s(recording, manifest.timing.trial_end_s))
    return _Played(stream, beliefs(manifest, states, stream, smoothing_s), meant, is_outside, is_rest)


def _threshold(
    played: list[_Played], is_idle: bool, names: Sequence[str], settings: Settings, hop_s: float
) -> tuple[float, float | None]:
    """The threshold, and the false commands a minute that it gives.

    A few minutes of rest hold too few false commands to find a threshold by. So this starts from the usual one,
    and moves it only as far as their count shows it to be wrong. Idle recordings must keep to the rate strictly.
    """
    rate = settings.false_commands_per_minute
    with np.errstate(divide="ignore"):
        log_odds = _USUAL_LOG_ODDS + _FOR_SWITCH * (len(names) == 1) - _PER_LOG_RATE * np.log(rate)
    lowest = int(np.searchsorted(_THRESHOLDS, settings.min_confidence - 1e-9))
    chosen = int(np.clip(np.searchsorted(_THRESHOLDS, special.expit(min(log_odds, 7.0))), lowest, None))
    minutes = sum(int(each.is_rest.sum()) for each in played) * hop_s / 60
    if 60 * minutes < _LEAST_REST_S:
        return float(_THRESHOLDS[chosen]), None
    counts = np.sum([_Trace(each.stream, each.believed, names).counts(each.is_rest) for each in played], axis=0)
    fewest, most = stats.poisson.ppf([_DOUBT, 1 - _DOUBT], rate * minutes)
    most = rate * minutes if is_idle else most
    while chosen > lowest and counts[chosen] < fewest:
        chosen -= 1
    too_many = np.flatnonzero(counts > most)
    chosen = min(max(chosen, int(too_many.max(initial=-1)) + 1), len(counts) - 1)
    return float(_THRESHOLDS[chosen]), float(counts[chosen] / minutes)
