"""Runs the demo: Rolandic's own commands as child processes, and a subscriber that reports."""

import asyncio
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

from rolandic.cli.terminal import describe_odds, show, tell
from rolandic.errors import RolandicError
from rolandic.transport.mqtt.client import Broker, subscribe
from rolandic.transport.mqtt.messages import CommandMessage, Message, PredictionMessage, StatusMessage, TrialMessage
from rolandic.transport.ports import LOOPBACK, listen_on

# The longest waits for the service to start, and for a child to end after it has been asked to.
_START_S = 60.0
_STOP_S = 5.0
_POLL_S = 0.05
# The last trial may be decided only when the stream ends, so the subscriber listens this much longer.
_LAST_TRIAL_S = 0.5
# A faster simulated person would miss much of each prompt while it is on its way.
_FASTEST_QUESTION = 4.0
_QUESTION = "Is this EEG simulated?"
# `ask` exits with this if there is no answer, which is no failure.
_NO_ANSWER_CODE = 1

Process = subprocess.Popen[bytes]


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


async def run_demo(
    training: list[str], live: list[str], speed: float, no_browser: bool, folder: Path, environment: dict[str, str]
) -> None:
    """Train a model, serve it, and replay a run to it. Every child process is stopped at the end.

    ``training`` and ``live`` are the arguments that name the recordings. The model and the logs go in ``folder``.
    """
    model = str(folder / "demo.rolandic")
    watcher = _Watcher()
    broker = _free_broker()
    with ExitStack() as stack:
        stack.callback(watcher.summarise)

        def start(*arguments: str) -> Process:
            return stack.enter_context(_child(list(arguments), folder, environment))

        trainer = start("train", *training, "-o", model)
        await _finish(trainer, [], folder)
        service = start("serve", model, "--stream", "demo", "--broker-port", str(broker.port))
        await _wait_for_log(str(broker), service, folder)
        listening = asyncio.create_task(subscribe(broker, watcher.take))
        stack.callback(listening.cancel)
        browser_flags = ["--no-browser"] if no_browser else []
        dashboard = start("dashboard", "--broker", str(broker), "--port", "0", *browser_flags)
        tell(f"Replaying over LSL at {speed:g}× speed; the decisions come from {broker}.")
        replay = start("replay", *live, "--name", "demo", "--speed", str(speed), "--wait", "30")
        await _finish(replay, [service, dashboard], folder)
        await asyncio.wait([listening], timeout=_LAST_TRIAL_S)
        if listening.done():
            # The subscriber ends by itself only on an error, which this raises.
            listening.result()


async def run_question(
    speed: float, on_page: bool, no_browser: bool, folder: Path, environment: dict[str, str]
) -> None:
    """Ask a simulated person one question in the terminal, or serve the page of questions until cancelled."""
    model = str(folder / "simulated.rolandic")
    broker = _free_broker()
    with ExitStack() as stack:

        def start(*arguments: str, logged: Collection[str] = ("stderr",)) -> Process:
            return stack.enter_context(_child(list(arguments), folder, environment, logged))

        tell("A simulated person answers questions, and always means the first option. That says nothing of accuracy.")
        await _finish(start("train", "--dataset", "simulated", "-o", model, logged=("stdout", "stderr")), [], folder)
        service = start("serve", model, "--stream", "simulated", "--broker-port", str(broker.port))
        await _wait_for_log(str(broker), service, folder)
        pace = str(min(speed, _FASTEST_QUESTION))
        headset = start("replay", "--headset", "--name", "simulated", "--speed", pace, "--broker", str(broker))
        await _wait_for_log("decoding", service, folder)
        if on_page:
            browser_flags = ["--no-browser"] if no_browser else []
            page = start("ask", "--broker", str(broker), "--port", "0", *browser_flags)
            await _finish(page, [service, headset], folder)
            return
        asking = start("ask", _QUESTION, "--broker", str(broker), "--reading-time", "2", logged=())
        while asking.poll() is None:
            await asyncio.sleep(_POLL_S)
        if asking.returncode > _NO_ANSWER_CODE:
            raise RolandicError("The demo's `rolandic ask` failed, as it says above.", "Run the demo again.")
        tell("To ask questions of your own on the page for carers, run: rolandic demo --ask")


def _free_broker() -> Broker:
    """Return an address for a service's embedded broker. Listening for a moment finds a free port."""
    with listen_on(LOOPBACK, 0, "") as probe:
        return Broker(LOOPBACK, probe.getsockname()[1])


@contextmanager
def _child(
    arguments: list[str], folder: Path, environment: dict[str, str], logged: Collection[str] = ("stderr",)
) -> Iterator[Process]:
    """Run a `rolandic` command with the ``logged`` outputs in <command>.log, and end it when the context ends."""
    with (folder / f"{arguments[0]}.log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "rolandic", *arguments],
            env=environment,
            stdout=log if "stdout" in logged else None,
            stderr=log if "stderr" in logged else None,
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


async def _finish(process: Process, others: list[Process], folder: Path) -> None:
    """Wait until the process or one of the others ends, and raise an error if any of them has failed."""
    while process.poll() is None and all(other.poll() is None for other in others):
        await asyncio.sleep(_POLL_S)
    # Ctrl-C ends the children too. This pause lets it cancel the demo before their exit is taken for a failure.
    await asyncio.sleep(_POLL_S)
    for each in (process, *others):
        if each.poll():
            raise _failure(each, folder)


async def _wait_for_log(text: str, service: Process, folder: Path) -> None:
    """Wait until the service's log has this text. Raise an error if the service ends first, or takes too long."""
    for _ in range(round(_START_S / _POLL_S)):
        await asyncio.sleep(_POLL_S)
        if service.poll() is not None:
            break
        if text in (folder / "serve.log").read_text(errors="replace"):
            return
    raise _failure(service, folder)


def _failure(process: Process, folder: Path) -> RolandicError:
    """Return the error for a child that has failed, with the last two lines of its log: the cause and the remedy."""
    # The command's name follows `python -m rolandic`.
    name = str(process.args[3]) if isinstance(process.args, list) else ""
    last_lines = (folder / f"{name}.log").read_text(errors="replace").splitlines()[-2:]
    return RolandicError(
        f"The demo's `rolandic {name}` failed: {' '.join(last_lines)}", "Mend that, and run the demo again."
    )
