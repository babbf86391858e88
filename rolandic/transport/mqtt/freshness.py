"""Tells a decoder's new decisions from repeated and stale ones."""

from collections import deque
from math import inf

from rolandic.transport.mqtt.messages import DecisionMessage

# The clocks of two computers may drift apart by this many seconds a second.
_CLOCK_DRIFT = 2e-4
# A broker on loopback may be the end of a tunnel, so our clock is taken to be the decoder's only if they are this near.
_SAME_CLOCK_S = 60.0
_PREDICTIONS_TO_LEARN_CLOCK = 3
_DECISIONS_REMEMBERED = 100


class Freshness:
    """Admits a decision if it is younger than ``max_age_s``, and a command or an answer only once.

    A decision's age is the latency that the decoder reports plus the message's transit time. On the decoder's own
    machine, where both have one clock, the transit time is measured directly. On another machine it is estimated
    relative to the fastest prediction so far, and nothing is admitted until a few predictions have arrived.
    """

    def __init__(self, max_age_s: float, may_share_clock: bool) -> None:
        self._max_age_s = max_age_s
        self._may_share_clock = may_share_clock
        self._admitted: deque[tuple[str, float]] = deque(maxlen=_DECISIONS_REMEMBERED)
        self.forget_clock()

    def forget_clock(self) -> None:
        """Reset the estimate of the clock offset, because a reboot changes the sender's clock."""
        self._offset_s = inf
        self._last_prediction_at = 0.0
        self._predictions_seen = 0

    def admits(self, message: DecisionMessage, now: float) -> bool:
        """Tell whether a decision that arrived at the LSL time ``now`` may be acted on. Call it once for each."""
        if not -self._max_age_s < self.age_s(message, now) < self._max_age_s:
            return False
        if message.kind in ("command", "answer"):
            # A repeat is recognised by its timestamp, because `seq` begins again with each start of the service.
            identity = message.kind, message.timestamp
            if identity in self._admitted:
                return False
            self._admitted.append(identity)
        return True

    def age_s(self, message: DecisionMessage, now: float) -> float:
        """Return a decision's age at the LSL time ``now``, or infinity while the decoder's clock is unknown."""
        latency_s = message.latency_ms / 1000
        # This is the transit time plus the offset between the two clocks.
        apparent_transit_s = now - message.timestamp - latency_s
        if self._may_share_clock and abs(apparent_transit_s) < _SAME_CLOCK_S:
            return latency_s + apparent_transit_s
        if message.kind == "prediction":
            self._learn_offset(apparent_transit_s, now)
        if self._predictions_seen < _PREDICTIONS_TO_LEARN_CLOCK:
            return inf
        return latency_s + apparent_transit_s - self._offset_s

    def _learn_offset(self, apparent_transit_s: float, now: float) -> None:
        """Lower the offset to that of a faster prediction, or let it rise by as much as the clocks may have drifted."""
        drifted_offset_s = self._offset_s + _CLOCK_DRIFT * (now - self._last_prediction_at)
        self._offset_s = min(apparent_transit_s, drifted_offset_s)
        self._last_prediction_at = now
        self._predictions_seen += 1
