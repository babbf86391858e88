"""Counts commands as a user would meet them, by playing held-out recordings through `Decoder`."""

from dataclasses import dataclass, field
from math import inf
from statistics import median

from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.model import Model
from rolandic.decoder.quality import GAP, OK
from rolandic.markers import REST
from rolandic.models.evaluation.metrics import bits_per_decision
from rolandic.models.evaluation.results import OnlineResult
from rolandic.models.training.splits import TrialRef
from rolandic.models.training.windows import RESPONSE_S, SETTLING_S, rest_spans_s
from rolandic.recordings.playback import play
from rolandic.recordings.recording import Recording


@dataclass
class OnlineTally:
    trials: int = 0
    wrong: int = 0
    false_commands: int = 0
    rest_s: float = 0.0
    total_s: float = 0.0
    windows: int = 0
    good_windows: int = 0
    hit_delays_s: list[float] = field(default_factory=list)

    def play(self, model: Model, recording: Recording, refs: list[TrialRef]) -> list[tuple[str, Trial]]:
        """Add a recording's held-out part, and return its trials with their true classes."""
        decisions = list(play(model, recording))
        start_s, end_s = refs[0].span_s[0], min(refs[-1].span_s[1], recording.duration_s)
        commands = [each for each in decisions if isinstance(each, Command)]
        qualities = [
            each.quality for each in decisions if isinstance(each, Prediction) and start_s <= each.time_s < end_s
        ]
        self.windows += sum(quality != GAP for quality in qualities)
        self.good_windows += qualities.count(OK)
        self.total_s += end_s - start_s
        trial_end_s = model.manifest.timing.trial_end_s
        for ref in refs:
            if ref.truth != REST:
                self._add_trial(ref, commands, trial_end_s)
        for first_s, last_s in rest_spans_s(recording, trial_end_s):
            if start_s <= first_s < end_s:
                self.rest_s += last_s - first_s
                self.false_commands += sum(first_s <= command.time_s < last_s for command in commands)
        truths = {recording.sample_of(ref.cue): ref.truth for ref in refs}
        trials = [(round(each.onset_s * recording.rate_hz), each) for each in decisions if isinstance(each, Trial)]
        return [(truths[sample], trial) for sample, trial in trials if sample in truths]

    def _add_trial(self, ref: TrialRef, commands: list[Command], trial_end_s: float) -> None:
        onset_s = ref.cue.onset_s
        later = (cue.onset_s for cue in ref.recording.cues if cue.onset_s > onset_s and ref.recording.has_class(cue))
        last_s = min(onset_s + trial_end_s + RESPONSE_S, next(later, inf) + SETTLING_S)
        first = next((each for each in commands if onset_s + SETTLING_S <= each.time_s < last_s), None)
        self.trials += 1
        if first and first.label == ref.truth:
            self.hit_delays_s.append(first.time_s - onset_s)
        elif first:
            self.wrong += 1

    def result(self, actions: int) -> OnlineResult:
        hits = len(self.hit_delays_s)
        sent = hits + self.wrong + self.false_commands
        return OnlineResult(
            self.trials,
            hits,
            self.wrong,
            self.false_commands,
            self.rest_s / 60,
            median(self.hit_delays_s) if hits else None,
            bits_per_decision(hits / max(1, sent), actions) * sent * 60 / self.total_s,
            self.good_windows / max(1, self.windows),
        )
