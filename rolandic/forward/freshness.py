"""Tells a decoder's new decisions from repeated and stale ones."""

from collections import deque
from math import inf

from rolandic.transport.mqtt.messages import DecisionMessage

_CLOCK_DRIFT = 2e-4  # seconds a second, between two computers
_SAME_CLOCK_S = 60.0  # a broker on this machine may yet be the end of a tunnel
_PROOFS = 3
_COMMANDS_REMEMBERED = 100


class Freshness:
    """A decision's age is the decoder's own latency plus its way here.

    On one machine both have one clock. Across two, the way is measured against the quickest so far; then a command is
    believed only once a few predictions have shown the decoder's clock.
    """

    def __init__(self, max_age_s: float, may_share_clock: bool) -> None:
        self._max_age_s = max_age_s
        self._may_share_clock = may_share_clock
        self._command_stamps: deque[float] = deque(maxlen=_COMMANDS_REMEMBERED)
        self.forget_clock()

    def forget_clock(self) -> None:
        """A machine that starts again has another."""
        self._offset_s = inf
        self._seen_at = 0.0
        self._proofs = 0

    def admits(self, message: DecisionMessage, now: float) -> bool:
        latency_s = message.latency_ms / 1000
        apart_s = now - message.timestamp - latency_s
        if self._may_share_clock and abs(apart_s) < _SAME_CLOCK_S:
            way_s = apart_s
        else:
            if message.kind == "prediction":
                self._offset_s = min(apart_s, self._offset_s + _CLOCK_DRIFT * (now - self._seen_at))
                self._seen_at, self._proofs = now, self._proofs + 1
            way_s = apart_s - self._offset_s if self._proofs >= _PROOFS else inf
        if not -self._max_age_s < latency_s + way_s < self._max_age_s:
            return False
        if message.kind == "command":
            # Not by its number, which begins again with each start of the service.
            if message.timestamp in self._command_stamps:
                return False
            self._command_stamps.append(message.timestamp)
        return True
