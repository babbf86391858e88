"""A sitting in which a carer asks questions: the state that its page shows, and the course of each question.

Nothing here knows how the page is reached. `rolandic.web.page` connects a sitting to browser tabs.
"""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

import msgspec

from rolandic.decoder.questions.options import assign_actions
from rolandic.errors import RolandicError, SettingsError
from rolandic.session.sitting_log import Entry, as_csv, describe_controls
from rolandic.session.stage import Send
from rolandic.transport.mqtt import reasons
from rolandic.transport.mqtt.asker import Asker, new_request
from rolandic.transport.mqtt.messages import AnswerMessage, AskRequest, PromptMessage, StatusMessage
from rolandic.utils.text import split_commas

_REFRESH_S = 0.5


class PageRequest(msgspec.Struct):
    """A message from the page: ask, begin, shown, cancel or save. The other fields are those of its form."""

    action: str
    question: str = ""
    options: str = ""
    known_answer: str = ""
    #: The number of the prompt that has been shown.
    number: int = 0


class Sitting:
    """Holds the page's state and the log, so that reloading the page loses nothing.

    The tab that asks a question first explains it to the person, and says when it is done. It then confirms each prompt
    that it has shown. If it fails to, or if it closes, the question ends with no answer. The state holds nothing that
    could hint at the answer before the end.
    """

    def __init__(
        self, send: Send, asker: Asker, error: float, timeout_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._send = send
        self._asker = asker
        self._error = error
        self._timeout_s = timeout_s
        self._clock = clock
        self._log: list[Entry] = []
        self._asking: asyncio.Task[None] | None = None
        self._asking_tab: object = None
        self._is_explained = asyncio.Event()
        self._is_prompt_shown = asyncio.Event()
        self.state: dict[str, Any] = {"kind": "sitting", "question": None, "prompt": None, "log": []}
        self._update(controls=describe_controls([]), problem=None, warning=None, simulated=False)

    async def run(self) -> None:
        """Keep the page told of the decoder's condition until cancelled, and then end any question."""
        try:
            while True:
                await asyncio.sleep(_REFRESH_S)
                self._refresh()
        finally:
            if self._asking:
                self._asking.cancel()
                await asyncio.gather(self._asking, return_exceptions=True)

    def greeting(self) -> list[dict[str, Any]]:
        """Return the events that bring a new tab up to date."""
        return [self.state]

    def receive(self, text: str, tab: object) -> None:
        """Take a JSON request from a tab. It is dropped if it is malformed."""
        try:
            request = msgspec.json.decode(text, type=PageRequest)
        except (msgspec.DecodeError, RecursionError):
            return
        prompt = self.state["prompt"]
        if request.action == "ask" and not self._asking:
            self._start(request, tab)
        elif request.action == "cancel" and self._asking:
            self._asking.cancel()
        elif request.action == "save":
            self._send({"kind": "file", "text": as_csv(self._log)}, only=tab)
        elif request.action == "begin" and tab is self._asking_tab:
            self._is_explained.set()
        elif request.action == "shown" and tab is self._asking_tab and prompt and prompt["number"] == request.number:
            self._is_prompt_shown.set()

    def release(self, tab: object) -> None:
        """Cancel the question if this tab was showing it. Call this when a tab closes."""
        if self._asking and tab is self._asking_tab:
            self._asking.cancel()

    def _update(self, **changes: Any) -> None:
        state = self.state | changes
        if state != self.state:
            self.state = state
            self._send(state)

    def _refresh(self) -> None:
        """Show why no question can be asked, or else any trouble with the signal."""
        try:
            _, status = self._asker.decoder()
        except RolandicError as error:
            self._update(problem=str(error), warning=None)
        else:
            warning = status.reason if status.state == "degraded" else None
            self._update(problem=None, warning=warning, simulated=status.simulated)

    def _start(self, form: PageRequest, tab: object) -> None:
        """Begin to put the form's question, or tell the tab what is wrong with it."""
        try:
            request = new_request(form.question.strip(), split_commas(form.options), self._error, self._timeout_s)
            if form.known_answer and form.known_answer not in request.options:
                raise SettingsError("The known answer is not among the options.", "Choose it again.")
            _, status = self._asker.decoder()
        except RolandicError as error:
            self._send({"kind": "refusal", "text": str(error)}, only=tab)
            return
        actions = assign_actions(tuple(request.options), status.movements)
        choices = [{"option": option, "movement": status.movements[action]} for option, action in actions.items()]
        self._asking_tab = tab
        self._is_explained.clear()
        self._asking = asyncio.create_task(self._put(request, form.known_answer or None, status))
        self._asking.add_done_callback(self._end)
        self._update(question={"text": request.question, "choices": choices}, prompt=None)
        self._send({"kind": "explain"}, only=tab)

    async def _put(self, request: AskRequest, known_answer: str | None, status: StatusMessage) -> None:
        """Wait until the question has been explained, ask it, and log what comes of it, even if it is cancelled."""
        answer = reasons.no_answer(request.id, reasons.CANCELLED, 0.0)
        began = None
        try:
            await self._is_explained.wait()
            began = self._clock()
            answer = await self._asker.ask(request, self._show)
        except RolandicError as error:
            answer = reasons.no_answer(request.id, reasons.REFUSED, 0.0, str(error))
        finally:
            seconds = 0.0 if began is None else self._clock() - began
            self._log.append(_entry(request, answer, known_answer, seconds, status))

    def _end(self, task: asyncio.Task[None]) -> None:
        """Return the page to its form, with the log as it now is."""
        self._asking = None
        self._asking_tab = None
        self._update(question=None, prompt=None, log=list(self._log), controls=describe_controls(self._log))

    async def _show(self, prompt: PromptMessage) -> None:
        """Put a prompt on the page, and return when the asking tab has shown it."""
        self._is_prompt_shown.clear()
        choices = [{"option": option, "movement": movement} for option, movement in prompt.movements.items()]
        self._update(prompt={"number": prompt.number, "choices": choices})
        await self._is_prompt_shown.wait()


def _entry(
    request: AskRequest, answer: AnswerMessage, known_answer: str | None, seconds: float, status: StatusMessage
) -> Entry:
    return Entry(
        time=datetime.now().astimezone().isoformat(timespec="seconds"),
        question=request.question,
        options=request.options,
        answer=answer.option,
        confidence=answer.confidence,
        reason=answer.reason,
        explanation=answer.explanation,
        known_answer=known_answer,
        seconds=seconds,
        model=status.model or "",
        is_simulated=status.simulated,
    )
