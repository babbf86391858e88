"""Carries out the broker's requests on a stream's engine, and puts their ids on the messages that result."""

from collections import deque
from collections.abc import Callable, Mapping

from rolandic.decoder.decisions import Answer, Prompt, Trial
from rolandic.decoder.engine import Engine
from rolandic.decoder.questions.question import movements_for_questions
from rolandic.eeg.markers import UNLABELLED_CUE, renamed
from rolandic.errors import RolandicError
from rolandic.service.request_desk import LONGEST_WAIT_S, Order
from rolandic.transport.mqtt import reasons
from rolandic.transport.mqtt.messages import AnswerMessage, AskRequest, Message, PromptMessage, RequestId
from rolandic.utils.text import listing


class LiveRequests:
    """The decoder thread's side of `RequestDesk`. ``classes`` renames cues, as it does markers."""

    def __init__(self, orders: deque[Order], classes: Mapping[str, str]) -> None:
        self.orders = orders
        self._classes = classes
        # The latest question, the movements of its actions, and how many prompts it has had.
        self._question: AskRequest | None = None
        self._movements: dict[str, str] = {}
        self._prompts = 0
        # The ids of the requested trials that are still open, by their onsets in seconds of signal.
        self._trial_ids: dict[float, deque[RequestId]] = {}

    def carry_out(self, engine: Engine, now: float) -> list[Message]:
        """Give the engine the waiting orders, and return the refusals of those that it cannot serve."""
        refusals: list[Message] = []
        while self.orders:
            request, accepted_at = self.orders.popleft()
            if request.cancel:
                # The desk has published the answer already.
                engine.end_question(reasons.CANCELLED)
            elif now > accepted_at + LONGEST_WAIT_S:
                # The desk has ended a question that waited this long.
                if request.cue is not None:
                    refusals.append(_refusal(request, reasons.EXPLANATIONS[reasons.STREAM_LOST], now))
            elif problem := self._ask(engine, request) if request.cue is None else self._cue(engine, request):
                refusals.append(_refusal(request, problem, now))
        return refusals

    def _ask(self, engine: Engine, request: AskRequest) -> str | None:
        """Start a question, or return why it cannot be asked."""
        try:
            engine.ask(request.options, request.error, request.timeout_s)
        except RolandicError as error:
            return str(error)
        self._question = request
        self._movements = movements_for_questions(engine.model.manifest)
        self._prompts = 0
        return None

    def _cue(self, engine: Engine, request: AskRequest) -> str | None:
        """Open a trial at the next sample, or return why the cue opens none."""
        marker = renamed(str(request.cue), self._classes)
        if marker != UNLABELLED_CUE and engine.model.class_of(marker) is None:
            known = listing([UNLABELLED_CUE, *engine.model.classes])
            return f"The cue {request.cue!r} is unknown. Use one of {known}."
        if not engine.cue(marker, None):
            return "The same cue has just opened a trial. Give each cue once."
        onset_s = engine.frontend.gap_filler.received / engine.source_hz
        self._trial_ids.setdefault(onset_s, deque()).append(request.id)
        return None

    def id_of(self, trial: Trial) -> RequestId | None:
        """Return the id of the request that opened this trial, or None if a marker did. Call it once for each."""
        ids = self._trial_ids.get(trial.onset_s)
        if not ids:
            return None
        if len(ids) == 1:
            del self._trial_ids[trial.onset_s]
        return ids.popleft()

    def as_message(self, step: Prompt | Answer, on_our_clock: Callable[[float], float]) -> Message:
        """Return a step of the latest question as a message, which the desk has yet to number."""
        question = self._question
        assert question is not None
        timestamp = on_our_clock(step.time_s)
        if isinstance(step, Answer):
            return AnswerMessage(
                seq=0,
                timestamp=timestamp,
                latency_ms=0.0,
                id=question.id,
                option=step.option,
                confidence=step.confidence,
                reason=step.reason,
                explanation=reasons.EXPLANATIONS[step.reason],
            )
        self._prompts += 1
        return PromptMessage(
            seq=0,
            timestamp=timestamp,
            latency_ms=0.0,
            id=question.id,
            question=question.question,
            options=question.options,
            number=self._prompts,
            duration_s=step.duration_s,
            actions=step.actions,
            movements={option: self._movements[action] for option, action in step.actions.items()},
        )


def _refusal(request: AskRequest, explanation: str, now: float) -> AnswerMessage:
    return reasons.no_answer(request.id, reasons.REFUSED, now, explanation)
