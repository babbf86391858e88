"""The second half of the signal path: filtered blocks in, decisions out."""

from collections.abc import Callable, Iterable
from math import inf, isfinite

import numpy as np

from rolandic.decoder.classifiers import Dense, classifier_for, softmax
from rolandic.decoder.commands import CommandTrigger, Trigger
from rolandic.decoder.decisions import Answer, Command, Prediction, Prompt, Trial
from rolandic.decoder.features import FEATURE_KINDS
from rolandic.decoder.format1 import AveragingTrigger, ScaleWatch
from rolandic.decoder.frontend import FILLING, Frontend
from rolandic.decoder.learning import Learner
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import ARTIFACT, OK
from rolandic.decoder.quality.scale import NEW_SCALE, SignalWatch, Watch
from rolandic.decoder.quality.signal_stats import Meter
from rolandic.decoder.questions.posterior import probability_of_rest
from rolandic.decoder.questions.question import ENDED, Question
from rolandic.decoder.trials import EPSILON_S, TrialPool, Window
from rolandic.eeg.markers import CLASS_NAMES, UNLABELLED_CUE, by_convention, normalise_marker
from rolandic.errors import SettingsError, StreamError
from rolandic.utils.arrays import Array
from rolandic.utils.limits import MAX_RATE_HZ

Decisions = list[Prediction | Trial | Command | Prompt | Answer]

_MOST_UPSAMPLING = 8


class Engine:
    """Turns samples into decisions, for both `Decoder` and the service.

    It takes the model's channels, in the model's order, and does not check them. With ``learn``, each cued trial trains
    the classifier. ``on_window`` is called with the front end and the quality of each window, after that window's
    decision.
    """

    def __init__(
        self, model: Model, source_hz: float, learn: bool, on_window: Callable[[Frontend, str], None] | None = None
    ) -> None:
        manifest = model.manifest
        self.source_hz = checked_rate(model, source_hz)
        self.timing = manifest.timing
        self.frontend = _build_frontend(model, self.source_hz)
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
        self._question: Question | None = None
        self._learner = Learner(model) if learn else None
        # The mean features and the class of each trial that has been decided, but not yet learned from.
        self._unlearned_trials: list[tuple[Array, int]] = []
        #: The factor that corrects the stream's scale.
        self.gain = 1.0
        #: Whether a decision takes well under a millisecond.
        self.is_light = model.onnx is None and self._features.is_light

    @property
    def model(self) -> Model:
        """The model in use, with what it has learned so far."""
        self._learn_from_trials()
        return self._learner.model if self._learner else self._model

    @property
    def learns(self) -> bool:
        return self._learner is not None

    @property
    def model_name(self) -> str:
        return self._model.name

    @property
    def delay_s(self) -> float:
        """How far the filtered signal lags behind the source."""
        return self.timing.filter_delay_s + self.frontend.resampler.delay_s

    @property
    def samples_needed(self) -> int:
        """How many more samples complete the next hop."""
        return self.frontend.gap_filler.samples_needed

    @property
    def has_open_trial(self) -> bool:
        return self._trials.due_s < inf

    @property
    def is_settling(self) -> bool:
        """Whether commands are held back while the decoder adapts to a new scale or a refitted cap."""
        # Only good windows update the running mean, so its state is out of date after a bad one.
        is_refitting = self._features.is_settling and self._trials.history[-1].quality == OK
        return is_refitting or self.frontend.watch.problem == NEW_SCALE

    def cue(self, marker: object, time_s: float | None, teaches: bool = True) -> bool:
        """Take a marker, and return whether it opens a trial.

        ``time_s`` counts from the first sample, and None means now. A trial is learned from only if it ``teaches``.
        """
        onset_sample = self.frontend.gap_filler.received if time_s is None else time_s * self.source_hz
        if not isfinite(onset_sample):
            return False
        onset_s = round(onset_sample) / self.source_hz
        truth = self._model.class_of(marker)
        text = by_convention(normalise_marker(marker))
        opens = truth is not None or text == UNLABELLED_CUE
        # The cue of a class that this model lacks opens no trial, but it still ends the trial before it.
        if opens or text in CLASS_NAMES:
            self._trials.note_cue(onset_s)
        return opens and self._trials.open(onset_s, truth, teaches)

    def ask(self, options: Iterable[str], error: float, timeout_s: float) -> None:
        """Start a question at the next sample. If it cannot be asked, this raises and nothing changes."""
        if self._question:
            raise SettingsError("A question is being asked already.", "Wait for its answer, and then ask the next.")
        first_sample = self.frontend.gap_filler.received
        self._question = Question(self._model, self.source_hz, first_sample, options, error, timeout_s)

    def end_question(self, reason: str) -> Decisions:
        """End the running question, if there is one, and return its answer, which has this reason and no option."""
        if not self._question:
            return []
        self._question = None
        newest_sample = max(0, self.frontend.gap_filler.received - 1)
        return [Answer(newest_sample / self.source_hz, None, 0.0, reason)]

    def push(self, samples: Array) -> Decisions:
        """Take samples shaped (samples, channels), and return the decisions that they complete, in order."""
        decisions: Decisions = []
        frontend = self.frontend
        # A late marker can open a trial that is already complete.
        if self._trials.due_s < inf:
            self._close_trials(self._next_window_end_s(), decisions)
        if self._question:
            self._advance_question(self._next_window_end_s(), decisions)
        for quality in frontend.push(samples):
            # A prompt that ended between two hops goes before the later hop's decisions, whatever the chunking.
            if self._question:
                self._advance_question(self._window_end_s(frontend.hops), decisions)
            self._features.add(frontend.filtered, frontend.hops)
            if frontend.watch.gain != self.gain:
                self.gain = frontend.watch.gain
                self._features.rescale(self.gain)
            if quality != FILLING:
                if self._unlearned_trials:
                    self._learn_from_trials()
                self._decide(quality, decisions)
                if self._on_window:
                    self._on_window(frontend, quality)
            if self._trials.due_s < inf:
                self._close_trials(self._next_window_end_s(), decisions)
        if self._question:
            self._advance_question(self._next_window_end_s(), decisions)
        return decisions

    def finish(self, reason: str = ENDED) -> Decisions:
        """Decide every open trial from the windows that it has, and end any question for this reason."""
        decisions: Decisions = []
        self._close_trials(inf, decisions)
        return decisions + self.end_question(reason)

    def catch_up(self) -> None:
        """Do the deferred work that would otherwise delay the next decision. No result depends on calling this."""
        self._features.catch_up()
        self._learn_from_trials()

    def _next_window_end_s(self) -> float:
        return self._window_end_s(self.frontend.hops + 1)

    def _window_end_s(self, hops: int) -> float:
        return self.frontend.resampler.end_of(hops) / self.source_hz

    def _advance_question(self, undecided_end_s: float, decisions: Decisions) -> None:
        """Append the question's next prompt or its answer if that is due. The argument is the next window's end."""
        assert self._question is not None
        step = self._question.advance(self.frontend.gap_filler.received, undecided_end_s)
        if step:
            decisions.append(step)
        if isinstance(step, Answer):
            self._question = None

    def _decide(self, quality: str, decisions: Decisions) -> None:
        """Append the latest window's prediction and any command, and keep the window for the trials."""
        end_s = self._window_end_s(self.frontend.hops)
        # A window that ends inside a short gap has also used the sample that ends the gap.
        received = self.frontend.gap_filler.received
        received_s = received / self.source_hz
        time_s = (received - 1) / self.source_hz
        if self._question and isinstance(self._trigger, CommandTrigger):
            self._trigger.hold_back()
        if quality == OK:
            features = self._features.compute(self.frontend.hops)
            scores = self._classifier.scores(features)
            if not isfinite(sum(scores)):
                quality = ARTIFACT
        if quality != OK:
            self._trigger.skip()
            self._trials.history.append(Window(end_s, received_s, quality, [], None))
            decisions.append(Prediction(time_s, None, self._equal_probabilities(), quality, None, self._no_evidence()))
            return

        rest_score = None
        if self._rest_weights is not None:
            rest_score = float(features.dot(self._rest_weights)) + self._rest_bias
        kept_features = features if self._learner else None
        idleness = self._trigger.idleness
        self._trials.history.append(Window(end_s, received_s, OK, scores, kept_features, rest_score or 0.0, idleness))
        probabilities = dict(zip(self._classes, softmax(scores, self._calibration.window), strict=False))
        label = self._classes[scores.index(max(scores))]
        trigger = self._trigger
        if self._features.is_settling:
            trigger.skip()
            decisions.append(Prediction(time_s, label, probabilities, OK, None, self._no_evidence()))
            return

        fires = trigger.step(scores, rest_score)
        if self._question:
            # The trigger goes on following the user, but imagery now belongs to the question.
            self._question.add_window(end_s, [*scores, rest_score or 0.0])
            decisions.append(Prediction(time_s, label, probabilities, OK, trigger.rest, self._no_evidence()))
            return
        decisions.append(Prediction(time_s, label, probabilities, OK, trigger.rest, trigger.evidence, trigger.active))
        if fires and trigger.active:
            decisions.append(Command(time_s, trigger.active, trigger.evidence[trigger.active]))

    def _close_trials(self, next_end_s: float, decisions: Decisions) -> None:
        """Append each trial that ends before ``next_end_s``. The mean scores of its good windows decide it."""
        while self._trials.due_s < next_end_s:
            onset_s, truth, teaches, windows, quality = self._trials.close_next()
            label = None
            rest = None
            probabilities = self._equal_probabilities()
            if windows:
                scores_by_class = zip(*(window.scores for window in windows), strict=True)
                mean_scores = [sum(scores) / len(windows) for scores in scores_by_class]
                label = self._classes[mean_scores.index(max(mean_scores))]
                probabilities = dict(zip(self._classes, softmax(mean_scores, self._calibration.trial), strict=True))
                rest = self._probability_of_rest(mean_scores, windows)
            if self._learner and teaches and windows and truth is not None:
                mean_features = np.array([window.features for window in windows]).mean(axis=0)
                self._unlearned_trials.append((mean_features, self._classes.index(truth)))
            decisions.append(Trial(self._decided_at_s(onset_s), onset_s, label, probabilities, truth, quality, rest))

    def _probability_of_rest(self, mean_scores: list[float], windows: list[Window]) -> float | None:
        """Return the probability that the user only rested in a trial, or None if the model cannot tell."""
        answers = self._model.manifest.answers
        if answers is None:
            return None
        mean_rest_score = sum(window.rest_score for window in windows) / len(windows)
        # A late marker must give the same trial as a punctual one, so this is the idleness at the trial's own time.
        return probability_of_rest(answers, np.array([*mean_scores, mean_rest_score]), windows[0].idleness)

    def _decided_at_s(self, onset_s: float) -> float:
        """Return the time of the newest sample that the trial's last window used, whether that was good or not."""
        trial_end_s = onset_s + self.timing.trial_end_s + EPSILON_S
        sample_s = 1 / self.source_hz
        for window in reversed(self._trials.history):
            if window.end_s <= trial_end_s:
                return window.received_s - sample_s
        received_s = self.frontend.gap_filler.received / self.source_hz
        return min(trial_end_s, received_s) - sample_s

    def _learn_from_trials(self) -> None:
        """Refit the classifier to the trials decided since the last call. It is deferred, so that they go out first."""
        while self._learner and self._unlearned_trials:
            features, target = self._unlearned_trials.pop(0)
            self._learner.learn(features, target)
            self._classifier = Dense(self._learner.model.layers())

    def _no_evidence(self) -> dict[str, float]:
        return dict.fromkeys(self._trigger.evidence, 0.0)

    def _equal_probabilities(self) -> dict[str, float]:
        return dict.fromkeys(self._classes, 1 / len(self._classes))


def _build_frontend(model: Model, source_hz: float) -> Frontend:
    """Build the model's front end. A model of format 1 has its own watch, and cannot predict failed electrodes."""
    manifest = model.manifest
    kernels = model.arrays["kernels"]
    watch: Watch
    if manifest.signal is None:
        watch = ScaleWatch(manifest)
        covariance = None
    else:
        meter = Meter(manifest.timing, kernels, len(manifest.channels))
        watch = SignalWatch(meter, manifest.signal)
        covariance = model.arrays["covariance"]
    return Frontend(manifest.timing, kernels, source_hz, len(model.channels), manifest.channels, watch, covariance)


def slowest_rate_hz(model: Model) -> float:
    """Return the rate that a source must exceed: twice the highest band edge, and an eighth of the model's rate."""
    highest_edge_hz = max(high for _, high in model.manifest.bands_hz)
    return max(2 * highest_edge_hz, model.rate_hz / _MOST_UPSAMPLING)


def accepts_rate(model: Model, rate_hz: float) -> bool:
    """Return whether the model can decode a source at this rate."""
    return slowest_rate_hz(model) < rate_hz <= MAX_RATE_HZ


def checked_rate(model: Model, rate_hz: float) -> float:
    """Return the source's rate as a float, or raise StreamError if the model cannot decode at that rate."""
    if not accepts_rate(model, rate_hz):
        raise StreamError(
            f"The source's rate is {rate_hz:g} Hz; "
            f"this model needs between {slowest_rate_hz(model):g} and {MAX_RATE_HZ:g} Hz.",
            "If that is not its true rate, give the true one with --rate.",
        )
    return float(rate_hz)
