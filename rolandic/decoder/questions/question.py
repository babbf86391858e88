"""Runs a question on a stream: it times the prompts, and gathers the windows of each."""

from collections.abc import Iterable, Sequence
from itertools import compress
from math import floor

import numpy as np

from rolandic.decoder.decisions import Answer, Prompt
from rolandic.decoder.manifest import AnswerModel, Manifest, Timing
from rolandic.decoder.model import Model
from rolandic.decoder.questions.interview import Interview
from rolandic.decoder.questions.options import assign_actions, check_limits, checked_options
from rolandic.decoder.trials import EPSILON_S
from rolandic.errors import ModelError
from rolandic.utils.arrays import Array

#: The reason of an `Answer` whose stream ended first.
ENDED = "ended"

_FIRST_FORMAT_WITH_ANSWERS = 4
# A prompt counts if at least this share of its windows is good. A single blink spoils about half of them.
_LEAST_GOOD_SHARE = 0.4


def require_answer_model(model: Model) -> AnswerModel:
    """Return the model's part that judges prompts, or raise a `ModelError` that says how to get one."""
    manifest = model.manifest
    if manifest.answers:
        return manifest.answers
    if manifest.format_version < _FIRST_FORMAT_WITH_ANSWERS:
        raise ModelError(
            f"The model {model.name} is too old to answer questions.",
            "Train it again on its recordings with `rolandic train`, or make a new one with `rolandic calibrate`.",
        )
    raise ModelError(
        f"The model {model.name} cannot answer questions, because it has learned too little rest.",
        "Run `rolandic calibrate`, or train on recordings with rest cues or pauses of 4 s. "
        "For a network, add rest to --classes.",
    )


def windows_in_prompt(timing: Timing, prompt_s: float) -> int:
    """Return how many windows a prompt has, at least. They are those of a trial that ends with the prompt."""
    return max(1, floor((prompt_s - timing.trial_start_s - timing.window_s) / timing.hop_s))


def mean_of_prompt(scores: Sequence[Sequence[float]] | Array, timing: Timing, prompt_s: float) -> Array | None:
    """Return the mean of the scores of a prompt's good windows, or None if they are too few to count."""
    if len(scores) < _LEAST_GOOD_SHARE * windows_in_prompt(timing, prompt_s):
        return None
    mean: Array = np.mean(scores, axis=0)
    return mean


def movements_for_questions(manifest: Manifest) -> dict[str, str]:
    """Return each action that questions use, with its movement. It is empty if the model cannot answer."""
    actions = manifest.answers.shifts if manifest.answers else ()
    return {action: manifest.movement_of(action) for action in actions}


class Question:
    """One question, from the sample ``first_sample`` until its answer.

    Its prompts follow each other without a pause, and each is a whole number of samples long. No prompt begins that
    would end after the timeout. The engine passes it every good window, and calls `advance` as the signal goes on.
    """

    def __init__(
        self, model: Model, source_hz: float, first_sample: int, options: Iterable[str], error: float, timeout_s: float
    ) -> None:
        answers = require_answer_model(model)
        self._actions = assign_actions(checked_options(options), movements_for_questions(model.manifest))
        check_limits(error, timeout_s)
        self._timing = model.manifest.timing
        self._source_hz = source_hz
        self._prompt_samples = max(1, floor(answers.prompt_s * source_hz + EPSILON_S))
        self._prompt_s = self._prompt_samples / source_hz
        self._prompts_left = floor(timeout_s / self._prompt_s + EPSILON_S)
        self._interview = Interview(answers, list(self._actions.values()), error)
        # The sample at which the next prompt begins, and the scores of the present one. None means that none has begun.
        self._next_onset = first_sample
        self._scores: list[list[float]] | None = None

    def add_window(self, end_s: float, scores: list[float]) -> None:
        """Take a good window's scores, with that of rest last. It is kept if it lies in the present prompt."""
        prompt_end_s = self._next_onset / self._source_hz
        first_end_s = prompt_end_s - self._prompt_s + self._timing.trial_start_s + self._timing.window_s
        if self._scores is not None and first_end_s - EPSILON_S <= end_s <= prompt_end_s + EPSILON_S:
            self._scores.append(scores)

    def advance(self, received: int, next_window_end_s: float) -> Prompt | Answer | None:
        """Return the next prompt or the answer, if the present prompt has had all its samples and all its windows."""
        onset_s = self._next_onset / self._source_hz
        if self._scores is not None:
            if received < self._next_onset or next_window_end_s <= onset_s + EPSILON_S:
                return None
            self._interview.take(mean_of_prompt(self._scores, self._timing, self._prompt_s))

        interview = self._interview
        if interview.sure_option is None and self._prompts_left:
            self._prompts_left -= 1
            self._next_onset += self._prompt_samples
            self._scores = []
            return Prompt(onset_s, self._prompt_s, dict(compress(self._actions.items(), interview.next_prompt())))
        option = None if interview.sure_option is None else list(self._actions)[interview.sure_option]
        return Answer(max(0, self._next_onset - 1) / self._source_hz, option, interview.confidence, interview.reason)
