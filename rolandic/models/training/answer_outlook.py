"""Estimates how often and how soon a person's questions will be answered, from their held-out trials and rests."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from rolandic.decoder.manifest import AnswerModel, Manifest
from rolandic.decoder.questions.interview import Interview
from rolandic.decoder.questions.options import DEFAULT_ERROR, DEFAULT_TIMEOUT_S, YES_AND_NO, assign_actions
from rolandic.decoder.questions.question import movements_for_questions
from rolandic.eeg.markers import REST
from rolandic.models.training.answer_model import HeldPrompts

_QUESTIONS = 60
# Below this share of answers, a person is told that questions will seldom work.
_FEW_ANSWERS = 0.25


@dataclass(frozen=True)
class AnswerOutlook:
    """The share of yes-or-no questions that should get the right answer, and the median time that those take."""

    share: float
    seconds: float | None


def describe_answers(manifest: Manifest, held: HeldPrompts) -> str:
    """Return a sentence on how this person's questions should go. It never promises an answer to every one."""
    outlook = answer_outlook(manifest, held)
    if outlook is None:
        return "This model cannot answer questions, because its recordings hold too little rest."
    if outlook.share < _FEW_ANSWERS or outlook.seconds is None:
        return "Most yes-or-no questions will get no answer."
    tenths = min(9, round(10 * outlook.share))
    return f"About {tenths} of 10 yes-or-no questions should get an answer, after about {outlook.seconds:.0f} s."


def answer_outlook(manifest: Manifest, held: HeldPrompts) -> AnswerOutlook | None:
    """Answer questions with randomly drawn held-out prompts, and count the outcome. None means that it cannot answer.

    The answer model was fitted to these same prompts, and they all come from the training sessions. The outlook is
    therefore only a rough guide; `benchmarks/questions.py` compares it with what later runs give.
    """
    answers = manifest.answers
    if answers is None:
        return None
    actions = list(assign_actions(YES_AND_NO, movements_for_questions(manifest)).values())
    random = np.random.default_rng(0)
    times_s = [_time_to_answer_s(answers, actions, number % 2, held, random) for number in range(_QUESTIONS)]
    answered_s = [each for each in times_s if each is not None]
    return AnswerOutlook(len(answered_s) / _QUESTIONS, median(answered_s) if answered_s else None)


def _time_to_answer_s(
    answers: AnswerModel, actions: list[str], meant: int, held: HeldPrompts, random: np.random.Generator
) -> float | None:
    """Return how long one question takes to get the option with the index ``meant``, or None if it does not get it."""
    interview = Interview(answers, actions, DEFAULT_ERROR)
    for prompts in range(1, int(DEFAULT_TIMEOUT_S / answers.prompt_s) + 1):
        state = actions[meant] if interview.next_prompt()[meant] else REST
        interview.take(random.choice(held[state]))
        if interview.sure_option is not None:
            return prompts * answers.prompt_s if interview.sure_option == meant else None
    return None
