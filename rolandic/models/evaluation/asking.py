"""Counts answers as a carer would meet them, by asking questions of `Decoder` on held-out recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from rolandic.decoder.decisions import Answer, Prompt
from rolandic.decoder.decoder import Decoder
from rolandic.decoder.model import Model
from rolandic.decoder.questions.options import DEFAULT_ERROR, DEFAULT_TIMEOUT_S, MOST_OPTIONS, check_limits
from rolandic.decoder.questions.question import require_answer_model
from rolandic.eeg.markers import REST
from rolandic.errors import SettingsError
from rolandic.models.data.spans import Span
from rolandic.models.evaluation.results import Asked, AskResult, summarise_questions
from rolandic.models.evaluation.splicing import Splicer
from rolandic.recordings.recording import Recording

# Each held-out run is asked at least this many questions that the person answers, and this many that they do not.
_QUESTIONS = 16
_RESTING_QUESTIONS = 4
# The person rests for this many prompts' time before each question, as they would while it is read out.
_PAUSE_PROMPTS = 2
# The questions on an idle recording start this far apart. They overlap, since such recordings are short.
_IDLE_STEP_S = 6.0


@dataclass(frozen=True)
class AskPlan:
    """How many options the questions of an evaluation have, and the error that they are asked with."""

    options: int = 2
    error: float = DEFAULT_ERROR

    def __post_init__(self) -> None:
        check_limits(self.error, DEFAULT_TIMEOUT_S)
        if self.options not in range(1, MOST_OPTIONS + 1):
            raise SettingsError(f"A question cannot have {self.options!r} options.", f"Give 1 to {MOST_OPTIONS}.")

    @property
    def names(self) -> list[str]:
        return [f"option {number + 1}" for number in range(self.options)]


@dataclass
class AskTally:
    """Adds up the questions on the recordings that it plays, which may each be decoded by another fold's model."""

    plan: AskPlan
    random: np.random.Generator
    asked: list[Asked] = field(default_factory=list)

    def play(self, model: Model, recording: Recording, held_s: Sequence[Span]) -> None:
        """Hold a sitting in which the trials and rests that begin within ``held_s`` are played in answer to prompts.

        One decoder serves the whole sitting. Each option is meant equally often, and in some questions the person only
        rests. A recording that lacks rest, or an action that the questions use, is passed over.
        """
        answers = require_answer_model(model)
        splicer = Splicer(recording, held_s, answers.prompt_s, self.random)
        if not all(map(splicer.has, (REST, *answers.shifts))):
            return
        decoder = Decoder(model, channels=recording.columns, rate_hz=recording.rate_hz)
        rounds = ceil(_QUESTIONS / self.plan.options)
        intended: list[int | None] = [*range(self.plan.options)] * rounds + [None] * _RESTING_QUESTIONS
        for position in self.random.permutation(len(intended)):
            for _ in range(_PAUSE_PROMPTS):
                decoder.push(splicer.next_piece(REST, round(answers.prompt_s * recording.rate_hz)))
            splicer.shuffle()
            self.asked.append(self._ask_spliced(decoder, splicer, intended[position], recording.rate_hz))

    def _ask_spliced(self, decoder: Decoder, splicer: Splicer, meant: int | None, rate_hz: float) -> Asked:
        """Ask one question, and play a piece for each prompt as a person who means this option would."""
        names = self.plan.names
        decoder.ask(names, error=self.plan.error)
        (step,) = decoder.push([])
        began_s = step.time_s
        while isinstance(step, Prompt):
            action = REST if meant is None else step.actions.get(names[meant], REST)
            samples = splicer.next_piece(action, round(step.duration_s * rate_hz))
            # The next step comes with the prompt's last sample, unless that lies in a gap that may yet be filled.
            while not (steps := [each for each in decoder.push(samples) if isinstance(each, Prompt | Answer)]):
                samples = splicer.more(1)
            step = steps[0]
        assert isinstance(step, Answer)
        return self._outcome(step, meant, began_s, is_spliced=True)

    def play_idle(self, model: Model, recording: Recording) -> None:
        """Ask questions of a recording without cues, just as it is. Any answer is from nobody.

        Each question has a new decoder, which first gets the signal before it.
        """
        last_start_s = max(0.0, recording.duration_s - DEFAULT_TIMEOUT_S)
        for start_s in np.arange(0, last_start_s + 1e-6, _IDLE_STEP_S):
            decoder = Decoder(model, channels=recording.columns, rate_hz=recording.rate_hz)
            before, during = np.split(recording.signal, [round(start_s * recording.rate_hz)])
            decoder.push(before)
            decoder.ask(self.plan.names, error=self.plan.error)
            (answer,) = (each for each in decoder.push(during) + decoder.finish() if isinstance(each, Answer))
            self.asked.append(self._outcome(answer, None, float(start_s), is_spliced=False))

    def _outcome(self, answer: Answer, meant: int | None, began_s: float, is_spliced: bool) -> Asked:
        given = None if answer.option is None else self.plan.names.index(answer.option)
        return Asked(meant, given, round(answer.time_s - began_s, 1), is_spliced)

    def result(self) -> AskResult:
        """Return the totals so far."""
        return summarise_questions(self.asked, self.plan.options, self.plan.error)
