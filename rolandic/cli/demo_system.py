"""Runs the demo with the supervisor and the page of `rolandic run`, and a subscriber that reports in the terminal."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from statistics import median

from rolandic.cli.parts import decoder_part, simulated_person_part
from rolandic.cli.terminal import describe_odds, show, tell
from rolandic.errors import RolandicError
from rolandic.supervision.child import Child
from rolandic.supervision.supervisor import Condition, Part, Supervisor
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import CommandMessage, Message, PredictionMessage, StatusMessage, TrialMessage
from rolandic.transport.ports import LOOPBACK, free_port
from rolandic.utils.tasks import alongside
from rolandic.web.page import Page
from rolandic.web.server import Site

# The last trial may be decided only when the stream ends, so the subscriber listens this much longer.
_LAST_TRIAL_S = 0.5
# A faster simulated person would miss much of each prompt while it is on its way.
_FASTEST_QUESTION = 4.0
_QUESTION = "Is this EEG simulated?"
# `ask` exits with this if there is no answer, which is no failure.
_NO_ANSWER_CODE = 1
_LONGEST_START_S = 60.0
# The visitor has left when no tab has been open for this long. A reload takes less.
_GONE_S = 5

Work = Callable[[], Awaitable[None]]


class _Watcher:
    """Prints each trial as it is decided, and a summary at the end."""

    def __init__(self) -> None:
        self.trials: list[TrialMessage] = []
        self.latencies_ms: list[float] = []
        self.commands = 0
        self.simulated = False

    def take(self, _: str, message: Message) -> None:
        """Count a message from the broker, and print it if it is a trial."""
        if isinstance(message, StatusMessage):
            self.simulated |= message.simulated
        elif isinstance(message, PredictionMessage):
            self.latencies_ms.append(message.latency_ms)
        elif isinstance(message, CommandMessage):
            self.commands += 1
        elif isinstance(message, TrialMessage):
            self.trials.append(message)
            verdict = "ok" if message.label == message.truth else "wrong"
            show(
                f"trial {len(self.trials):>2}  decision {message.label or '-':<6} "
                f"truth {message.truth or '-':<6} {verdict:<6}"
                f"{describe_odds(message.probabilities)}  latency {message.latency_ms:.1f} ms"
            )

    def summarise(self) -> None:
        """Print the accuracy and the latency, unless no prediction has arrived."""
        if not self.latencies_ms:
            return
        right = sum(trial.label == trial.truth for trial in self.trials)
        ranked = sorted(self.latencies_ms)
        note = " on simulated EEG" if self.simulated else ""
        show(f"{right} of {len(self.trials)} trials right{note}; {self.commands} commands.")
        show(
            f"{len(ranked)} decisions; latency {median(ranked):.1f} ms at the median and "
            f"{ranked[int(0.99 * len(ranked))]:.1f} ms at the 99th percentile, of a budget of 2000 ms."
        )


class Demo:
    """The demo's page and its child processes, which get this ``environment``. The models go in ``folder``."""

    def __init__(self, site: Site, first_view: str, folder: Path, environment: dict[str, str]) -> None:
        self._folder = folder
        self._environment = environment
        self._broker = Broker(LOOPBACK, free_port())
        self.page = Page(site, first_view)
        self.page.follow(self._broker, None, is_quiet=True)
        self.page.update(about_keys="The demo presses no keys. In daily use, each command presses one.")

    async def replay(self, training: list[str], live: list[str], speed: float) -> None:
        """Train a model, and decode a run live. ``training`` and ``live`` are arguments that name recordings."""
        watcher = _Watcher()

        async def play() -> None:
            self.page.update(note="A recording is being replayed. After it, you can steer a simulated person.")
            tell(f"Replaying over LSL at {speed:g}× speed; the decisions come from {self._broker}.")
            await self._finish("replay", *live, "--name", "demo", "--speed", str(speed), "--wait", "30")
            await asyncio.sleep(_LAST_TRIAL_S)

        decoder = await self._decoder_for("demo", training)
        try:
            await self._supervising([decoder], lambda: alongside(play(), subscribe(self._broker, watcher.take)))
        finally:
            watcher.summarise()

    async def simulate(self, speed: float, work: Work) -> None:
        """Decode a simulated person for as long as ``work`` runs."""
        tell("A simulated person answers questions, and always means the first option. That says nothing of accuracy.")
        pace = str(min(speed, _FASTEST_QUESTION))
        person = simulated_person_part(lambda: ["--name", "simulated", "--speed", pace, "--broker", str(self._broker)])
        decoder = await self._decoder_for("simulated", ["--dataset", "simulated"], is_silent=True)
        await self._supervising([decoder, person], work)

    async def ask_in_terminal(self) -> None:
        """Put one question to the simulated person, once they can be asked."""
        is_ready = asyncio.Event()

        def take(decoder_id: str, message: Message) -> None:
            if isinstance(message, StatusMessage) and message.state == "decoding" and not message.cannot_ask:
                is_ready.set()

        await alongside(_within_start(is_ready), subscribe(self._broker, take))
        arguments = ["ask", _QUESTION, "--broker", str(self._broker), "--reading-time", "2"]
        child = Child(arguments, self._environment, None)
        try:
            if await child.wait() not in (0, _NO_ANSWER_CODE):
                raise RolandicError("The demo's `rolandic ask` failed, as it says above.", "Run the demo again.")
        finally:
            child.stop()
        tell("To steer that person on the page, or to ask questions of your own, run: rolandic demo --steer")

    async def wait_for_visitor_to_leave(self) -> None:
        """Return once the page has been closed."""
        tell("On the page, steer the simulated person with the arrow keys. Close it, or press Ctrl-C, to end the demo.")
        closed_s = 0
        while closed_s < _GONE_S:
            await asyncio.sleep(1)
            closed_s = 0 if self.page.tabs.are_open else closed_s + 1

    async def _decoder_for(self, stream: str, training: list[str], is_silent: bool = False) -> Part:
        """Train a model, and return the part that decodes the stream of this name with it."""
        model = str(self._folder / f"{stream}.rolandic")
        self.page.update(note=None, parts=[Condition("Training")])
        await self._finish("train", *training, "-o", model, shows_result=not is_silent)
        arguments = [model, "--stream", stream, "--broker-port", str(self._broker.port), "--no-websocket"]
        return decoder_part(lambda: arguments, has_broker=True)

    async def _supervising(self, parts: Sequence[Part], work: Work) -> None:
        """Start the parts, and keep them running until ``work`` has ended."""
        supervisor = Supervisor(parts, self._environment, lambda each: self.page.update(parts=each), is_quiet=True)

        async def work_once_started() -> None:
            await _within_start(supervisor.has_started)
            await work()

        await alongside(work_once_started(), supervisor.run())

    async def _finish(self, *arguments: str, shows_result: bool = False) -> None:
        """Run a command to its end, and raise its error if it fails. Only its result may be shown, and not its log."""
        child = Child(arguments, self._environment, lambda line: None, shows_result)
        try:
            if await child.wait():
                # Ctrl-C ends the child too. This pause lets it cancel the demo before that is taken for a failure.
                await asyncio.sleep(_LAST_TRIAL_S)
                raise child.failure()
        finally:
            child.stop()


async def _within_start(event: asyncio.Event) -> None:
    """Wait for an event that a start-up sets, or raise an error if that takes far too long."""
    try:
        async with asyncio.timeout(_LONGEST_START_S):
            await event.wait()
    except TimeoutError:
        raise RolandicError("The demo's decoder did not start.", "See the warnings above, and try again.") from None
