"""Turns decisions into numbered messages."""

from collections.abc import Callable
from itertools import count

from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.transport.mqtt.messages import (
    CommandMessage,
    Counters,
    DecisionMessage,
    PredictionMessage,
    RequestId,
    TrialMessage,
)


class RunningTotals:
    """The counts that carry on when a stream reconnects.

    The counters of decisions also number their messages. Signal previews have a sequence of their own.
    """

    def __init__(self) -> None:
        self.counters = Counters()
        self.signal_seq = count(1)


def as_message(
    decision: Prediction | Trial | Command,
    counters: Counters,
    on_our_clock: Callable[[float], float],
    model_name: str,
    compute_ms: float,
    request_id: RequestId | None,
) -> DecisionMessage:
    """Count a decision, and return it as the next message of its topic.

    ``on_our_clock`` converts seconds of signal to LSL time. The latency is filled in when the message is sent.
    ``request_id`` is that of the request that opened a trial.
    """
    timestamp = on_our_clock(decision.time_s)
    if isinstance(decision, Prediction):
        counters.predictions += 1
        return PredictionMessage(
            seq=counters.predictions,
            timestamp=timestamp,
            latency_ms=0.0,
            label=decision.label,
            probabilities=decision.probabilities,
            rest=decision.rest,
            evidence=decision.evidence,
            active=decision.active,
            compute_ms=compute_ms,
            quality=decision.quality,
            model=model_name,
        )
    if isinstance(decision, Trial):
        counters.trials += 1
        return TrialMessage(
            seq=counters.trials,
            timestamp=timestamp,
            latency_ms=0.0,
            onset=on_our_clock(decision.onset_s),
            label=decision.label,
            probabilities=decision.probabilities,
            truth=decision.truth,
            quality=decision.quality,
            rest=decision.rest,
            id=request_id,
        )
    counters.commands += 1
    return CommandMessage(
        seq=counters.commands, timestamp=timestamp, latency_ms=0.0, label=decision.label, confidence=decision.confidence
    )
