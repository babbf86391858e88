"""Samples in, decisions out."""

from collections.abc import Sequence
from math import exp, inf, isfinite

import numpy as np
from numpy.typing import ArrayLike

from rolandic.arrays import Array
from rolandic.channels import find_channels
from rolandic.decoder.classifiers import Dense, classifier_for, softmax
from rolandic.decoder.commands import CommandTrigger
from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.features import features_for
from rolandic.decoder.frontend import FILLING, Frontend
from rolandic.decoder.learning import Learner
from rolandic.decoder.model import Model
from rolandic.decoder.quality import ARTIFACT, OK
from rolandic.decoder.scale import ScaleWatch
from rolandic.decoder.trials import TrialPool, Window
from rolandic.errors import StreamError
from rolandic.limits import MAX_RATE_HZ
from rolandic.markers import CLASS_NAMES, REST, UNLABELLED_CUE, normalise_marker
from rolandic.units import amplitude

Decisions = list[Prediction | Trial | Command]

_HOPS_TO_MEASURE = 10


class Decoder:
    """Decodes one stream with one model. It is synchronous and does no I/O, and what it returns
    does not depend on how the samples are cut into chunks.

    ``channels`` names the columns of the samples; by default they are ``model.channels``.
    ``rate_hz`` is the samples' rate, by default the model's. With ``learn``, each cued trial
    with a known class trains the classifier once its own decision has been made.
    """

    def __init__(
        self, model: Model, *, channels: Sequence[str] | None = None, rate_hz: float | None = None, learn: bool = False
    ) -> None:
        manifest = model.manifest
        self._rate_hz = checked_rate(model, model.rate_hz if rate_hz is None else rate_hz)
        self._width = len(model.channels if channels is None else channels)
        columns = find_channels(model.channels, model.channels if channels is None else channels, "The source")
        self._columns = None if columns == list(range(self._width)) else np.array(columns)
        self._model = model
        self._classes = model.classes
        self._calibration = manifest.calibration
        self._frontend = Frontend(
            manifest.timing, model.arrays["kernels"], self._rate_hz, len(columns), len(manifest.channels)
        )
        self._scale = ScaleWatch(manifest.amplitude_uv)
        self._features = features_for(model)
        self._classifier = classifier_for(model)
        self._rest_weights = model.arrays.get("rest_weights")
        self._rest_bias = float(model.arrays["rest_bias"][0]) if self._rest_weights is not None else 0.0
        self._trigger = CommandTrigger(manifest.commands, model.classes, manifest.timing.hop_s)
        self._trials = TrialPool(manifest.timing)
        self._learner = Learner(model) if learn else None
        self._lessons: list[tuple[Array, int]] = []

    @property
    def model(self) -> Model:
        """The model in use, with what it has learned so far."""
        self._take_lessons()
        return self._learner.model if self._learner else self._model

    def cue(self, marker: object, time_s: float | None = None) -> bool:
        """Report a marker at ``time_s`` (default: now), and return whether it opens a trial.

        A class name, a marker in the model's map and ``cue`` do. The trial comes out of `push`.
        """
        onset = self._frontend.blocker.received if time_s is None else time_s * self._rate_hz
        if not isfinite(onset):
            return False
        onset_s = round(onset) / self._rate_hz
        truth, text = self._model.class_of(marker), normalise_marker(marker)
        opens = truth is not None or text == UNLABELLED_CUE
        if opens or text in CLASS_NAMES:
            self._trials.note_cue(onset_s)
        return opens and self._trials.open(onset_s, truth)

    def push(self, samples: ArrayLike) -> Decisions:
        """Take (samples, channels) in µV, and return the decisions that they complete.

        Rows of NaN stand for lost samples.
        """
        decisions: Decisions = []
        frontend, blocker = self._frontend, self._frontend.blocker
        if self._trials.due_s < inf:
            self._close_trials(blocker.end_of(frontend.hops + 1) / self._rate_hz, decisions)
        for quality in frontend.push(self._select(samples)):
            hops = frontend.hops
            self._features.add(frontend.filtered, hops)
            if hops >= self._scale.next_check and frontend.hops_since_gap >= _HOPS_TO_MEASURE:
                self._check_scale()
            if quality != FILLING:
                self._decide(ARTIFACT if self._scale.is_lost and quality == OK else quality, decisions)
            if self._trials.due_s < inf:
                self._close_trials(blocker.end_of(hops + 1) / self._rate_hz, decisions)
        return decisions

    def finish(self) -> Decisions:
        """The stream has ended: decide each open trial from the windows that it has."""
        decisions: Decisions = []
        self._close_trials(inf, decisions)
        return decisions

    def _select(self, samples: ArrayLike) -> Array:
        try:
            chunk = np.asarray(samples)
        except ValueError:
            chunk = np.array(None)
        if chunk.ndim == 2 and chunk.shape[1] == self._width and chunk.dtype.kind in "fiu":
            return chunk if self._columns is None else chunk.take(self._columns, axis=1)
        if chunk.size == 0:
            return np.empty((0, len(self._model.channels)))
        raise StreamError(
            f"The samples have the shape {chunk.shape} and the type {chunk.dtype}.",
            f"Push numbers shaped (samples, {self._width}).",
        )

    def _check_scale(self) -> None:
        gain = self._scale.gain
        recent = self._frontend.recent()[:, : len(self._model.manifest.channels)]
        self._scale.check(amplitude(recent, self._model.rate_hz), self._frontend.hops)
        if self._scale.gain != gain:
            self._features.rescale(self._scale.gain)

    def _decide(self, quality: str, decisions: Decisions) -> None:
        received = self._frontend.blocker.received
        time_s, end_s = (received - 1) / self._rate_hz, received / self._rate_hz
        if self._lessons:
            self._take_lessons()
        if quality == OK:
            features = self._features.compute(self._frontend.hops)
            scores = self._classifier.scores(features)
            quality = OK if isfinite(sum(scores)) else ARTIFACT
        if quality != OK:
            self._trigger.skip()
            self._trials.history.append(Window(end_s, quality, [], None))
            decisions.append(Prediction(time_s, None, self._even_odds(), quality, None))
            return
        self._trials.history.append(Window(end_s, OK, scores, features if self._learner else None))
        probabilities = softmax(scores, self._calibration.window)
        named = dict(zip(self._classes, probabilities, strict=False))
        label = self._classes[scores.index(max(scores))]
        rest, intent = named.get(REST), 1.0
        if self._rest_weights is not None:
            log_odds = self._calibration.rest * (float(features.dot(self._rest_weights)) + self._rest_bias)
            intent = 1 / (1 + exp(min(500.0, log_odds)))
            rest = 1 - intent
        decisions.append(Prediction(time_s, label, named, OK, rest))
        if (action := self._trigger.step(probabilities, intent)) is not None:
            decisions.append(Command(time_s, self._classes[action], self._trigger.evidence[action]))

    def _close_trials(self, next_end_s: float, decisions: Decisions) -> None:
        while self._trials.due_s < next_end_s:
            onset_s, truth, windows, quality = self._trials.close_next()
            label, probabilities = None, self._even_odds()
            if windows:
                mean = [sum(each) / len(windows) for each in zip(*(w.scores for w in windows), strict=True)]
                label = self._classes[mean.index(max(mean))]
                probabilities = dict(zip(self._classes, softmax(mean, self._calibration.trial), strict=True))
            if self._learner and windows and truth is not None:
                seen = np.array([window.features for window in windows])
                self._lessons.append((seen.mean(axis=0), self._classes.index(truth)))
            decisions.append(Trial(self._decided_at_s(onset_s), onset_s, label, probabilities, truth, quality))

    def _decided_at_s(self, onset_s: float) -> float:
        """The time of the last sample of the trial's last window, good or not."""
        last_s = onset_s + self._model.manifest.timing.trial_end_s + 1e-6
        ends_s = (window.end_s for window in reversed(self._trials.history) if window.end_s <= last_s)
        return next(ends_s, min(last_s, self._frontend.blocker.received / self._rate_hz)) - 1 / self._rate_hz

    def _take_lessons(self) -> None:
        while self._learner and self._lessons:
            self._learner.learn(*self._lessons.pop(0))
            self._classifier = Dense(self._learner.model.layers())

    def _even_odds(self) -> dict[str, float]:
        return dict.fromkeys(self._classes, 1 / len(self._classes))


def checked_rate(model: Model, rate_hz: float) -> float:
    needed_hz = 2 * max(high for _, high in model.manifest.bands_hz)
    if not max(needed_hz, model.rate_hz / 8) < rate_hz <= MAX_RATE_HZ:
        raise StreamError(
            f"The source's rate is {rate_hz:g} Hz; this model needs between {needed_hz:g} and {MAX_RATE_HZ:g} Hz.",
            "If that is not its true rate, give the true one with --rate.",
        )
    return rate_hz
