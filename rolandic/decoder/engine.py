"""The second half of the signal path: filtered blocks in, decisions out."""

from collections.abc import Callable
from math import inf, isfinite

import numpy as np

from rolandic.decoder.classifiers import Dense, classifier_for, softmax
from rolandic.decoder.commands import CommandTrigger, Trigger
from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.features import FEATURE_KINDS
from rolandic.decoder.format1 import AveragingTrigger, ScaleWatch
from rolandic.decoder.frontend import FILLING, Frontend
from rolandic.decoder.learning import Learner
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import ARTIFACT, OK
from rolandic.decoder.quality.scale import NEW_SCALE, SignalWatch
from rolandic.decoder.quality.signal_stats import Meter
from rolandic.decoder.trials import TrialPool, Window
from rolandic.eeg.markers import CLASS_NAMES, UNLABELLED_CUE, by_convention, normalise_marker
from rolandic.errors import StreamError
from rolandic.utils.arrays import Array
from rolandic.utils.limits import MAX_RATE_HZ

Decisions = list[Prediction | Trial | Command]


class Engine:
    """What `Decoder` and the service both run. It takes the model's channels, in order, and trusts its input.

    ``on_window`` is called with the front end and the quality of each window, once that is decided.
    """

    def __init__(
        self, model: Model, source_hz: float, learn: bool, on_window: Callable[[Frontend, str], None] | None = None
    ) -> None:
        manifest = model.manifest
        self.source_hz = checked_rate(model, source_hz)
        self.timing = manifest.timing
        self.frontend = _frontend(model, self.source_hz)
        self._model = model
        self._on_window = on_window
        self._classes = model.classes
        self._calibration = manifest.calibration
        self._features = FEATURE_KINDS[manifest.features](manifest, model.arrays)
        self._classifier = classifier_for(model)
        self._rest_weights = model.arrays.get("rest_weights")
        self._rest_bias = float(model.arrays["rest_bias"][0]) if self._rest_weights is not None else 0.0
        states = manifest.commands.states
        self._trigger: Trigger = CommandTrigger(manifest, states) if states else AveragingTrigger(manifest)
        self._trials = TrialPool(manifest.timing)
        self._learner = Learner(model) if learn else None
        self._lessons: list[tuple[Array, int]] = []
        #: The factor that mends the stream's scale.
        self.gain = 1.0
        #: Whether a decision takes well under a millisecond.
        self.is_light = model.onnx is None and self._features.is_light

    @property
    def model(self) -> Model:
        """The model in use, with what it has learned so far."""
        self._take_lessons()
        return self._learner.model if self._learner else self._model

    @property
    def learns(self) -> bool:
        return self._learner is not None

    @property
    def model_name(self) -> str:
        return self._model.name

    @property
    def delay_s(self) -> float:
        return self.timing.filter_delay_s + self.frontend.resampler.delay_s

    @property
    def samples_needed(self) -> int:
        """How many more complete the next hop."""
        return self.frontend.gap_filler.samples_needed

    @property
    def has_open_trial(self) -> bool:
        return self._trials.due_s < inf

    @property
    def is_settling(self) -> bool:
        """Whether commands wait, because it is adapting to a new scale or a moved cap."""
        # The features hear only of good windows, so after a bad one their word is stale.
        is_refitting = self._features.is_settling and self._trials.history[-1].quality == OK
        return is_refitting or self.frontend.watch.problem == NEW_SCALE

    def cue(self, marker: object, time_s: float | None, teaches: bool = True) -> bool:
        """Whether the marker opens a trial. Unless it ``teaches``, that trial is not learned from."""
        onset = self.frontend.gap_filler.received if time_s is None else time_s * self.source_hz
        if not isfinite(onset):
            return False
        onset_s = round(onset) / self.source_hz
        truth = self._model.class_of(marker)
        text = by_convention(normalise_marker(marker))
        opens = truth is not None or text == UNLABELLED_CUE
        if opens or text in CLASS_NAMES:
            self._trials.note_cue(onset_s)
        return opens and self._trials.open(onset_s, truth, teaches)

    def push(self, samples: Array) -> Decisions:
        decisions: Decisions = []
        frontend = self.frontend
        resampler = self.frontend.resampler
        if self._trials.due_s < inf:
            self._close_trials(resampler.end_of(frontend.hops + 1) / self.source_hz, decisions)
        for quality in frontend.push(samples):
            self._features.add(frontend.filtered, frontend.hops)
            if frontend.watch.gain != self.gain:
                self.gain = frontend.watch.gain
                self._features.rescale(self.gain)
            if quality != FILLING:
                if self._lessons:
                    self._take_lessons()
                self._decide(quality, decisions)
                if self._on_window:
                    self._on_window(frontend, quality)
            if self._trials.due_s < inf:
                self._close_trials(resampler.end_of(frontend.hops + 1) / self.source_hz, decisions)
        return decisions

    def finish(self) -> Decisions:
        decisions: Decisions = []
        self._close_trials(inf, decisions)
        return decisions

    def catch_up(self) -> None:
        """Do now what the next decision would otherwise have to wait for. No result depends on it."""
        self._features.catch_up()
        self._take_lessons()

    def _decide(self, quality: str, decisions: Decisions) -> None:
        end_s = self.frontend.resampler.end_of(self.frontend.hops) / self.source_hz
        # A window that ends inside a short gap has also used the sample that ends the gap.
        received = self.frontend.gap_filler.received
        received_s = received / self.source_hz
        time_s = (received - 1) / self.source_hz
        if quality == OK:
            features = self._features.compute(self.frontend.hops)
            scores = self._classifier.scores(features)
            quality = OK if isfinite(sum(scores)) else ARTIFACT
        if quality != OK:
            self._trigger.skip()
            self._trials.history.append(Window(end_s, received_s, quality, [], None))
            decisions.append(Prediction(time_s, None, self._even_odds(), quality, None, self._no_evidence()))
            return
        self._trials.history.append(Window(end_s, received_s, OK, scores, features if self._learner else None))
        named = dict(zip(self._classes, softmax(scores, self._calibration.window), strict=False))
        label = self._classes[scores.index(max(scores))]
        trigger = self._trigger
        if self._features.is_settling:
            trigger.skip()
            decisions.append(Prediction(time_s, label, named, OK, None, self._no_evidence()))
            return
        rest_score = None if self._rest_weights is None else float(features.dot(self._rest_weights)) + self._rest_bias
        fires = trigger.step(scores, rest_score)
        decisions.append(Prediction(time_s, label, named, OK, trigger.rest, trigger.evidence, trigger.active))
        if fires and trigger.active:
            decisions.append(Command(time_s, trigger.active, trigger.evidence[trigger.active]))

    def _close_trials(self, next_end_s: float, decisions: Decisions) -> None:
        while self._trials.due_s < next_end_s:
            onset_s, truth, teaches, windows, quality = self._trials.close_next()
            label = None
            probabilities = self._even_odds()
            if windows:
                mean = [sum(each) / len(windows) for each in zip(*(w.scores for w in windows), strict=True)]
                label = self._classes[mean.index(max(mean))]
                probabilities = dict(zip(self._classes, softmax(mean, self._calibration.trial), strict=True))
            if self._learner and teaches and windows and truth is not None:
                seen = np.array([window.features for window in windows])
                self._lessons.append((seen.mean(axis=0), self._classes.index(truth)))
            decisions.append(Trial(self._decided_at_s(onset_s), onset_s, label, probabilities, truth, quality))

    def _decided_at_s(self, onset_s: float) -> float:
        """The time of the newest sample used by the trial's last window, good or not."""
        last_s = onset_s + self._model.manifest.timing.trial_end_s + 1e-6
        received_s = (window.received_s for window in reversed(self._trials.history) if window.end_s <= last_s)
        without_window_s = min(last_s, self.frontend.gap_filler.received / self.source_hz)
        return next(received_s, without_window_s) - 1 / self.source_hz

    def _take_lessons(self) -> None:
        while self._learner and self._lessons:
            self._learner.learn(*self._lessons.pop(0))
            self._classifier = Dense(self._learner.model.layers())

    def _no_evidence(self) -> dict[str, float]:
        return dict.fromkeys(self._trigger.evidence, 0.0)

    def _even_odds(self) -> dict[str, float]:
        return dict.fromkeys(self._classes, 1 / len(self._classes))


def _frontend(model: Model, source_hz: float) -> Frontend:
    manifest = model.manifest
    kernels = model.arrays["kernels"]
    common = manifest.timing, kernels, source_hz, len(model.channels), manifest.channels
    if manifest.signal is None:
        return Frontend(*common, ScaleWatch(manifest), None)
    watch = SignalWatch(Meter(manifest.timing, kernels, len(manifest.channels)), manifest.signal)
    return Frontend(*common, watch, model.arrays["covariance"])


def slowest_rate_hz(model: Model) -> float:
    return max(2 * max(high for _, high in model.manifest.bands_hz), model.rate_hz / 8)


def accepts_rate(model: Model, rate_hz: float) -> bool:
    return slowest_rate_hz(model) < rate_hz <= MAX_RATE_HZ


def checked_rate(model: Model, rate_hz: float) -> float:
    if not accepts_rate(model, rate_hz):
        raise StreamError(
            f"The source's rate is {rate_hz:g} Hz; "
            f"this model needs between {slowest_rate_hz(model):g} and {MAX_RATE_HZ:g} Hz.",
            "If that is not its true rate, give the true one with --rate.",
        )
    return float(rate_hz)
