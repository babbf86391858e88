"""The reasons that an `answer` message can give, each with the sentence that explains it to a person."""

from rolandic.decoder.questions.interview import NOBODY, SIGNAL, SURE, TIMEOUT
from rolandic.transport.mqtt.messages import AnswerMessage, RequestId

CANCELLED = "cancelled"
STREAM_LOST = "stream-lost"
MODEL_CHANGED = "model-changed"
STOPPED = "stopped"
LATE = "late"
BUSY = "busy"
REFUSED = "refused"

EXPLANATIONS = {
    SURE: "The option became sure enough.",
    TIMEOUT: "Time ran out before any option was sure enough.",
    NOBODY: "No effort could be seen. The person may have rested, or their signal may be too weak.",
    SIGNAL: "The signal was bad during most prompts. Check the electrodes, and the headset's reception.",
    CANCELLED: "The question was cancelled.",
    STREAM_LOST: "The headset's stream was lost or interrupted. Check that the headset is on and in range.",
    MODEL_CHANGED: "A new model was loaded during the question.",
    STOPPED: "The service stopped.",
    LATE: "A prompt or the answer came too late to be trusted. Check the network, and the load on the computer.",
    BUSY: "Another question is being asked. Wait for its answer, or cancel it.",
    REFUSED: "The request was refused.",
}


def no_answer(request_id: RequestId | None, reason: str, timestamp: float, explanation: str = "") -> AnswerMessage:
    """Return the message that ends a request without an option. It has yet to be numbered."""
    return AnswerMessage(
        seq=0,
        timestamp=timestamp,
        latency_ms=0.0,
        id=request_id,
        option=None,
        confidence=0.0,
        reason=reason,
        explanation=explanation or EXPLANATIONS[reason],
    )
