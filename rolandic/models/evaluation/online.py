"""Counts commands as a user would meet them, by playing held-out recordings through `Decoder`."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import GAP, OK
from rolandic.models.data.spans import Intention, Span, intentions, paused_spans_s, within
from rolandic.models.evaluation.metrics import bits_per_decision
from rolandic.models.evaluation.results import OnlineResult
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.splits import TrialRef
from rolandic.recordings.playback import play
from rolandic.recordings.recording import Recording


@dataclass
class OnlineTally:
    """Adds up the commands in the recordings that it plays, which may each be decoded by another fold's model."""

    #: The commands in recordings with cues, and in those in which the person did nothing.
    cued: CommandCount = field(default_factory=CommandCount)
    idle: CommandCount = field(default_factory=CommandCount)
    #: The length of the held-out parts of the cued recordings.
    total_s: float = 0.0
    #: The windows that span no gap, and those among them that passed the quality gate.
    windows: int = 0
    good_windows: int = 0
    #: The number of commands to choose from, for the information rate. A switch counts as two.
    choices: int = 2
    #: For each scored trial in turn: 1 for a hit or -1 for a wrong command, less the false commands nearest to it.
    net_by_trial: list[int] = field(default_factory=list)

    def play(self, model: Model, recording: Recording, refs: list[TrialRef]) -> list[tuple[str, Trial]]:
        """Count the part of a recording that ``refs`` span, and return those trials as (true class, decision)."""
        start_s = refs[0].span_s[0]
        end_s = min(refs[-1].span_s[1], recording.duration_s)
        self.total_s += end_s - start_s
        self.choices = max(2, len(model.manifest.command_names))
        truth_at_sample = {recording.sample_of(ref.cue): ref.truth for ref in refs}
        held = []
        for trial in self._count(self.cued, model, recording, (start_s, end_s)):
            sample = round(trial.onset_s * recording.rate_hz)
            if sample in truth_at_sample:
                held.append((truth_at_sample[sample], trial))
        return held

    def play_idle(self, model: Model, recording: Recording) -> None:
        """Count a recording without cues, in which every command is false."""
        self._count(self.idle, model, recording, (0.0, recording.duration_s))

    def _count(self, count: CommandCount, model: Model, recording: Recording, span_s: Span) -> list[Trial]:
        """Decode the whole recording, add what falls in the span to ``count``, and return all decided trials."""
        start_s, end_s = span_s
        decisions = list(play(model, recording))
        timing = model.manifest.timing
        held = [each for each in decisions if start_s <= each.time_s < end_s and not isinstance(each, Trial)]
        is_paused = within(np.array([each.time_s for each in held]), paused_spans_s(recording))
        held = list(compress(held, ~is_paused))
        windows = [each for each in held if isinstance(each, Prediction) and each.quality != GAP]
        self.windows += len(windows)
        self.good_windows += sum(each.quality == OK for each in windows)
        # A trial that is not held out is not scored, but its commands are not false either.
        meant = [
            each if start_s <= each.onset_s < end_s else each._replace(truth=None)
            for each in intentions(recording, timing.trial_end_s)
        ]
        times_s = np.array([each.time_s for each in windows])
        is_in_trial = within(times_s, [(each.first_s, each.last_s) for each in meant])
        rest_s = int(np.sum(~is_in_trial)) * timing.hop_s
        commands = [(each.time_s, each.label) for each in held if isinstance(each, Command)]
        count.add(commands, meant, rest_s)
        self.net_by_trial += _net_by_trial(commands, meant)
        return [each for each in decisions if isinstance(each, Trial)]

    def result(self) -> OnlineResult:
        """Return the totals so far. In the information rate, wrong and false commands both count as errors."""
        cued = self.cued
        sent = cued.hits + cued.wrong + cued.false
        bits_per_command = bits_per_decision(cued.hits / max(1, sent), self.choices)
        return OnlineResult(
            trials=cued.trials,
            hits=cued.hits,
            wrong=cued.wrong,
            false_commands=cued.false,
            rest_minutes=cued.rest_s / 60,
            seconds_to_command=cued.seconds_to_command,
            bits_per_minute=bits_per_command * sent * 60 / (self.total_s or 1.0),
            good_windows=self.good_windows / max(1, self.windows),
            idle_commands=self.idle.false,
            idle_minutes=self.idle.rest_s / 60,
            hit_delays_s=cued.hit_delays_s,
        )


def _net_by_trial(commands: list[tuple[float, str]], meant: list[Intention]) -> list[int]:
    """Share out the net score among the scored trials, so that two models can be compared trial by trial."""
    scored = [each for each in meant if each.truth is not None]
    nets = []
    for trial in scored:
        count = CommandCount()
        count.add(commands, [trial], 0.0)
        nets.append(count.hits - count.wrong)
    for time_s, _ in commands:
        if scored and not any(each.first_s < time_s <= each.last_s for each in meant):
            nearest = np.argmin([abs(time_s - (each.first_s + each.last_s) / 2) for each in scored])
            nets[nearest] -= 1
    return nets
