"""Counts commands as a user would meet them, by playing held-out recordings through `Decoder`."""

from dataclasses import dataclass, field

import numpy as np

from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import GAP, OK
from rolandic.models.data.spans import Span, intentions, within
from rolandic.models.evaluation.metrics import bits_per_decision
from rolandic.models.evaluation.results import OnlineResult
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.splits import TrialRef
from rolandic.recordings.playback import play
from rolandic.recordings.recording import Recording


@dataclass
class OnlineTally:
    cued: CommandCount = field(default_factory=CommandCount)
    idle: CommandCount = field(default_factory=CommandCount)
    total_s: float = 0.0
    windows: int = 0
    good_windows: int = 0
    choices: int = 2

    def play(self, model: Model, recording: Recording, refs: list[TrialRef]) -> list[tuple[str, Trial]]:
        """Add a recording's held-out part, and return its trials with their true classes."""
        span_s = refs[0].span_s[0], min(refs[-1].span_s[1], recording.duration_s)
        self.total_s += span_s[1] - span_s[0]
        self.choices = max(2, len(model.manifest.command_names))
        truths = {recording.sample_of(ref.cue): ref.truth for ref in refs}
        trials = self._count(self.cued, model, recording, span_s)
        return [(truths[at], each) for each in trials if (at := round(each.onset_s * recording.rate_hz)) in truths]

    def play_idle(self, model: Model, recording: Recording) -> None:
        self._count(self.idle, model, recording, (0.0, recording.duration_s))

    def _count(self, count: CommandCount, model: Model, recording: Recording, span_s: Span) -> list[Trial]:
        decisions = list(play(model, recording))
        timing = model.manifest.timing
        held = [each for each in decisions if span_s[0] <= each.time_s < span_s[1]]
        windows = [each for each in held if isinstance(each, Prediction) and each.quality != GAP]
        self.windows += len(windows)
        self.good_windows += sum(each.quality == OK for each in windows)
        # A trial that is not held out is not scored, but its commands are not false either.
        meant = [
            each if span_s[0] <= each.onset_s < span_s[1] else each._replace(truth=None)
            for each in intentions(recording, timing.trial_end_s)
        ]
        is_inside = within(np.array([each.time_s for each in windows]), (each[:2] for each in meant))
        commands = [(each.time_s, each.label) for each in held if isinstance(each, Command)]
        count.add(commands, meant, int(np.sum(~is_inside)) * timing.hop_s)
        return [each for each in decisions if isinstance(each, Trial)]

    def result(self) -> OnlineResult:
        cued = self.cued
        sent = cued.hits + cued.wrong + cued.false
        return OnlineResult(
            cued.trials,
            cued.hits,
            cued.wrong,
            cued.false,
            cued.rest_s / 60,
            cued.seconds_to_command,
            bits_per_decision(cued.hits / max(1, sent), self.choices) * sent * 60 / (self.total_s or 1.0),
            self.good_windows / max(1, self.windows),
            self.idle.false,
            self.idle.rest_s / 60,
            cued.hit_delays_s,
        )
