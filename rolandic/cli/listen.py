"""`rolandic listen`: prints the messages that decoders publish on a broker."""

from typing import TYPE_CHECKING, Annotated

from rolandic.cli.options import AsJson, BrokerFlags, option
from rolandic.cli.terminal import describe_odds, show, show_json, tell
from rolandic.errors import SettingsError
from rolandic.utils.text import listing, split_commas, topic_level

if TYPE_CHECKING:
    from rolandic.transport.mqtt.messages import Message

EXAMPLES = {
    "Show the commands, and each change of state": "rolandic listen --kinds command,status",
    "Follow one decoder on another broker, as JSON": "rolandic listen --broker mqtt://lab.local:1883 --id me --json",
}

# This is MQTT's wildcard for one level of a topic.
_ANY_DECODER = "+"


def command(
    broker_flags: BrokerFlags,
    decoder_id: Annotated[str | None, option("--id", "Show only the decoder with this id.", "ID")] = None,
    kinds: Annotated[
        str, option("--kinds", "The kinds of message to show.", "KIND,KIND")
    ] = "prediction,trial,command,prompt,answer,status",
    as_json: AsJson = False,
) -> None:
    """Print the decisions that are published on a broker.

    Without --broker, it listens to the one on this machine.
    """
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.transport.mqtt.client import subscribe
    from rolandic.transport.mqtt.messages import MESSAGE_TYPES, StatusMessage, flattened, topic

    broker = broker_flags.parse()
    wanted = split_commas(kinds)
    if not wanted or not set(wanted) <= set(MESSAGE_TYPES):
        raise SettingsError(f"--kinds cannot use {kinds!r}.", f"Choose from {listing(MESSAGE_TYPES)}.")
    last_status: dict[str, str] = {}

    def on_message(name: str, message: "Message") -> None:
        if as_json:
            show_json({"topic": topic(name, message.kind)} | flattened(name, message))
            return
        line = f"{name}  {message.kind:<10}  {describe(message)}"
        if isinstance(message, StatusMessage):
            # A decoder repeats its status regularly, so only a change is shown.
            if last_status.get(name) == line:
                return
            last_status[name] = line
        show(line)

    def on_link(problem: str | None) -> None:
        if problem is None:
            tell(f"Listening on {broker}.")

    level = topic_level(decoder_id) if decoder_id else _ANY_DECODER
    run_until_signal(subscribe(broker, on_message, on_link, level, wanted))


def describe(message: "Message") -> str:
    """Return the gist of a message, in one line."""
    from rolandic.transport.mqtt import messages

    if isinstance(message, messages.StatusMessage):
        note = " (simulated EEG)" if message.simulated else ""
        return f"{message.state}{note}  {message.reason}"
    if isinstance(message, messages.CommandMessage):
        return f"{message.label:<10}  confidence {message.confidence:.2f}  {message.latency_ms:.1f} ms"
    if isinstance(message, messages.PredictionMessage | messages.TrialMessage):
        truth = f"truth {message.truth or '-':<6}  " if isinstance(message, messages.TrialMessage) else ""
        label = message.label or f"({message.quality})"
        return f"{label:<10}  {truth}{describe_odds(message.probabilities)}  {message.latency_ms:.1f} ms"
    if isinstance(message, messages.PromptMessage):
        actions = listing(f"{option}: {action}" for option, action in message.actions.items())
        return f"{message.id}  number {message.number}  {actions if message.actions else 'rest'}"
    if isinstance(message, messages.AnswerMessage):
        if message.option is None:
            return f"{message.id}  ({message.reason})  {message.explanation}"
        return f"{message.id}  {message.option}  confidence {message.confidence:.2f}"
    return f"number {message.seq}"
