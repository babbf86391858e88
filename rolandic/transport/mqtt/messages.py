"""Defines the MQTT topics and payloads. Fields may be added, but never renamed or removed.

The docstrings and descriptions of the messages are published in `docs/schemas/`. After changing one, run
`make schemas`.
"""

from typing import Annotated, Any, ClassVar, Literal

import msgspec
from msgspec import Meta, Struct

from rolandic.decoder.questions.options import DEFAULT_ERROR, DEFAULT_TIMEOUT_S, YES_AND_NO

TOPIC_ROOT = "rolandic"
#: The id of a decoder that will be named after its stream, until it has found that stream.
UNASSIGNED = "unassigned"
LONGEST_QUESTION = 500

State = Literal["waiting", "decoding", "degraded", "offline"]
Share = Annotated[float, Meta(ge=0, le=1)]
Probabilities = Annotated[dict[str, Share], Meta(description="For each class. All are equal if label is null.")]
Timestamp = Annotated[float, Meta(description="LSL time, on the service's clock, of the newest sample used.")]
Latency = Annotated[float, Meta(ge=0, description="From timestamp to the hand-over to the MQTT client.")]
Quality = Annotated[str, Meta(description="ok, or why there is no label: artifact, flat, gap or late.")]
RequestId = Annotated[str, Meta(min_length=1, max_length=100)] | Annotated[int, Meta(ge=0, lt=2**53)]


class Message(Struct, kw_only=True):
    """What every payload has. ``kind`` is the last level of its topic, and ``qos`` its MQTT quality of service."""

    kind: ClassVar[str]
    qos: ClassVar[int] = 1

    schema: Literal[1] = 1
    seq: Annotated[int, Meta(ge=0, description="Counts up within a topic. A gap means a dropped message.")]


class DecisionMessage(Message, kw_only=True):
    """What all messages about decisions share: the time of their signal, and their latency."""

    timestamp: Timestamp
    latency_ms: Latency


class PredictionMessage(DecisionMessage, kw_only=True):
    """The class of the latest window of EEG. One is sent every hop."""

    kind: ClassVar[str] = "prediction"
    qos: ClassVar[int] = 0

    label: str | None
    probabilities: Probabilities
    rest: Annotated[float | None, Meta(description="The probability that the user intends nothing.")]
    evidence: Annotated[
        dict[str, Share],
        Meta(description="For each command, how sure it is that the user intends it now. For feedback."),
    ] = {}
    active: Annotated[str | None, Meta(description="The command that was sent and is still being held.")] = None
    compute_ms: float
    quality: Quality
    model: str


class TrialMessage(DecisionMessage, kw_only=True):
    """The class of one cued trial."""

    kind: ClassVar[str] = "trial"

    onset: Annotated[float, Meta(description="LSL time of the cue, on the service's clock.")]
    label: str | None
    probabilities: Probabilities
    truth: str | None
    quality: Quality
    rest: Annotated[Share | None, Meta(description="The probability that the user only rested.")] = None
    id: Annotated[RequestId | None, Meta(description="The id of the request that opened it, if one did.")] = None


class CommandMessage(DecisionMessage, kw_only=True):
    """An intention for a device or program to act on. Each is sent once."""

    kind: ClassVar[str] = "command"

    label: str
    confidence: Share


class PromptMessage(DecisionMessage, kw_only=True):
    """One step of a question. Show it to the user at once. Its timestamp is the time at which it begins."""

    kind: ClassVar[str] = "prompt"

    id: RequestId
    question: str
    options: list[str]
    number: Annotated[int, Meta(ge=1, description="Counts up within the question.")]
    duration_s: Annotated[float, Meta(gt=0, le=60)]
    actions: Annotated[dict[str, str], Meta(description="The class to imagine for an option. The others rest.")]
    movements: Annotated[dict[str, str], Meta(description="The same, with the movement behind a renamed class.")]


class AnswerMessage(DecisionMessage, kw_only=True):
    """The end of a question, or the refusal of a request. Each question gets exactly one."""

    kind: ClassVar[str] = "answer"

    id: Annotated[RequestId | None, Meta(description="The request's id. Null if it had none that can be used.")]
    option: Annotated[str | None, Meta(description="Null for no answer, which does not mean no.")]
    confidence: Annotated[Share, Meta(description="The option's probability, or 0 without an option.")]
    reason: Annotated[str, Meta(description="sure, or a word for why there is no option.")]
    explanation: Annotated[str, Meta(description="The reason in sentences, for a person to read.")]


class AskRequest(Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What a client publishes to ask a question, to cancel one, or to open a cued trial."""

    kind: ClassVar[str] = "ask"

    schema: Literal[1] = 1
    id: Annotated[RequestId, Meta(description="Your own id, new for each question or cue. Replies repeat it.")]
    question: Annotated[str, Meta(max_length=LONGEST_QUESTION, description="Text for the prompts to carry.")] = ""
    options: Annotated[list[str], Meta(description="From 1 to 8 different texts; by default yes and no.")] = (
        msgspec.field(default_factory=lambda: list(YES_AND_NO))
    )
    error: Annotated[float, Meta(description="The accepted risk of a wrong answer, up to 0.3.")] = DEFAULT_ERROR
    timeout_s: Annotated[float, Meta(description="There is no answer after this long.")] = DEFAULT_TIMEOUT_S
    cancel: Annotated[bool, Meta(description="Ends the running question, if it has this id.")] = False
    cue: Annotated[
        Annotated[str, Meta(max_length=200)] | None,
        Meta(description="Opens a trial in place of a question: cue, or the class that the user was told."),
    ] = None


class SignalMessage(Message, kw_only=True):
    """The filtered EEG since the last such message, downsampled for display."""

    kind: ClassVar[str] = "signal"
    qos: ClassVar[int] = 0

    timestamp: Timestamp
    rate_hz: Annotated[float, Meta(gt=0)]
    channels: list[str]
    samples_uv: Annotated[list[list[float]], Meta(description="One list for each of the first 32 channels.")]
    channel_quality: list[str]


class Counters(Struct):
    """A decoder's running totals. Each prediction, trial, command, prompt and answer is delivered or dropped."""

    predictions: int = 0
    trials: int = 0
    commands: int = 0
    delivered: int = 0
    dropped: int = 0
    samples: int = 0
    gaps: int = 0
    bad_windows: int = 0
    ignored_markers: int = 0
    stream_connections: int = 0
    broker_connections: int = 0
    lost_samples: int = 0
    prompts: int = 0
    answers: int = 0


class Percentiles(Struct):
    """The median and the 95th and 99th percentiles."""

    p50: float
    p95: float
    p99: float


class StatusMessage(Message, kw_only=True):
    """The decoder's state. The broker retains it. The decoder's last will is also a status, with seq 0."""

    kind: ClassVar[str] = "status"

    state: State
    reason: str
    warnings: list[str] = []
    stream: str | None = None
    markers: str | None = None
    model: str | None = None
    classes: list[str] = []
    commands: Annotated[list[str], Meta(description="The labels that commands can have.")] = []
    failed_channels: Annotated[list[str], Meta(description="Electrodes that are flat, railed or absent.")] = []
    settling: Annotated[bool, Meta(description="Commands wait while it adapts to a changed signal.")] = False
    simulated: bool = False
    counters: Counters = msgspec.field(default_factory=Counters)
    latency_ms: Annotated[Percentiles | None, Meta(description="Over the last 600 predictions sent.")] = None
    latency_from: Literal["stamps", "arrival"] = "stamps"
    budget_ms: float | None = None
    window_s: float | None = None
    filter_delay_ms: float | None = None
    packet_loss: Annotated[Share | None, Meta(description="The share of the samples lost in the last 10 s.")] = None
    asking: Annotated[RequestId | None, Meta(description="The id of the running question. Commands wait.")] = None
    cannot_ask: Annotated[str | None, Meta(description="Why no question can be asked, if none can.")] = None
    movements: Annotated[dict[str, str], Meta(description="The classes that questions use, with their movements.")] = {}
    threshold: Annotated[Share | None, Meta(description="The evidence at which a command is sent.")] = None
    certainty: Annotated[Share | None, Meta(description="The share of all evidence that it must also be.")] = None
    placement: Annotated[str | None, Meta(description="Why the electrodes seem misplaced, if they do.")] = None


class KeyPress(Struct):
    """A key that was pressed, with the command or the option that caused it, and that decision's timestamp."""

    key: str
    cause: str
    timestamp: float


class ForwardMessage(Message, kw_only=True):
    """What a running `forward` does with a decoder's commands. It is sent every second, and on each change."""

    kind: ClassVar[str] = "forward"
    qos: ClassVar[int] = 0

    sender: Annotated[str, Meta(description="Tells apart several that follow one decoder.")]
    paused: bool
    keys: Annotated[dict[str, str], Meta(description="The key for each command.")] = {}
    answers: Annotated[dict[str, str], Meta(description="The key for each option of a question.")] = {}
    osc: Annotated[list[str], Meta(description="The addresses that OSC goes to.")] = []
    pause_key: str | None = None
    pressed: Annotated[KeyPress | None, Meta(description="The last key that was pressed.")] = None
    down: Annotated[bool, Meta(description="Whether that key is still down.")] = False


class PauseRequest(Message, kw_only=True):
    """What a client publishes to pause or resume every `forward` that follows a decoder."""

    kind: ClassVar[str] = "pause"

    seq: int = 0
    paused: bool


class WearerMessage(Message, kw_only=True):
    """What the simulated person behind a decoder's stream is doing. `replay --headset` sends it every second."""

    kind: ClassVar[str] = "wearer"
    qos: ClassVar[int] = 0

    movement: Annotated[str, Meta(description="The movement that they were last told to imagine, or rest.")]


class SteerRequest(Message, kw_only=True):
    """What a client publishes to make the simulated person imagine a movement, for up to six seconds, or rest."""

    kind: ClassVar[str] = "steer"

    seq: int = 0
    movement: Literal["left", "right", "hands", "feet", "tongue", "rest"]


_PUBLISHED = (
    PredictionMessage,
    TrialMessage,
    CommandMessage,
    StatusMessage,
    SignalMessage,
    PromptMessage,
    AnswerMessage,
)
#: What a decoder publishes, by kind.
MESSAGE_TYPES: dict[str, type[Message]] = {each.kind: each for each in _PUBLISHED}
# Those, and what its clients send each other.
_PARSED_TYPES = MESSAGE_TYPES | {
    each.kind: each for each in (ForwardMessage, PauseRequest, WearerMessage, SteerRequest)
}
#: All of those, and what a decoder receives.
PAYLOAD_TYPES: dict[str, type[Struct]] = {**_PARSED_TYPES, AskRequest.kind: AskRequest}
#: What reading a payload raises if it is not the expected JSON.
PARSING_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def topic(decoder_id: str, kind: str) -> str:
    """Return the topic for one kind of a decoder's messages."""
    return f"{TOPIC_ROOT}/{decoder_id}/{kind}"


def parse(topic_name: str, payload: bytes) -> tuple[str, Message] | None:
    """Return the decoder's id and the decoded message, or None if the topic or the payload is not one of ours."""
    levels = topic_name.split("/")
    if len(levels) != 3 or levels[2] not in _PARSED_TYPES:
        return None
    _, decoder_id, kind = levels
    try:
        return decoder_id, msgspec.json.decode(payload, type=_PARSED_TYPES[kind])
    except PARSING_ERRORS:
        return None


def flattened(decoder_id: str | None, message: Message) -> dict[str, Any]:
    """Return a message's fields after the decoder's ``id`` and its ``kind``. Its own id becomes ``request_id``."""
    fields = msgspec.to_builtins(message)
    if "id" in fields:
        fields["request_id"] = fields.pop("id")
    return {"id": decoder_id, "kind": message.kind, **fields}


def json_schema(kind: str) -> dict[str, Any]:
    """Return the JSON Schema of one kind of message."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(PAYLOAD_TYPES[kind])}
