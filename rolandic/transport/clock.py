"""Turns a stream's stamps into times on our clock, whatever clock they came from."""

from math import inf

from rolandic.transport.markerfeed import Marker

_AHEAD_S = 0.002
_BELIEVABLE_DELAY_S = 60.0
_DRIFT_S = 0.25
_LEAK = 0.05  # seconds a second: follows a slow clock, yet does not mistake a backlog for one
_MARKER_REACH_S = 30.0
_OTHER_CLOCK_S = 1.0


class StreamClock:
    """Believes the stamps while they are plausible. Otherwise it anchors them to their earliest
    arrivals, and `doubt` says why."""

    def __init__(self, by_arrival: bool = False) -> None:
        self._by_arrival = by_arrival
        self._believable_s = _BELIEVABLE_DELAY_S
        self._offset_s = self._least_delay_s = inf
        self._newest = 0.0
        self._shift_s = 0.0
        self.doubt: str | None = None

    def observe(self, newest: float, arrival: float, correction_s: float) -> None:
        self._offset_s = min(arrival - newest, self._offset_s + _LEAK * max(0.0, newest - self._newest))
        self._newest = newest
        delay_s = self._offset_s - correction_s
        if abs(delay_s) < abs(self._least_delay_s):
            self._least_delay_s = delay_s
        if self._by_arrival:
            self.doubt = "--clock arrival was given"
        elif abs(delay_s) > self._believable_s:
            self.doubt = "the stamps are not on the LSL clock"
        elif delay_s < -_AHEAD_S:
            self.doubt = "the stamps lie in the future"
        else:
            self.doubt = "the stamps drift" if delay_s - self._least_delay_s > _DRIFT_S else None
        self._shift_s = self._offset_s if self.doubt else correction_s + min(0.0, delay_s)

    def jumped_back(self) -> None:
        self._offset_s = self._least_delay_s = inf
        self._believable_s = _DRIFT_S

    def local(self, stamp: float) -> float:
        return stamp + self._shift_s

    def place(self, marker: Marker) -> tuple[float, bool]:
        """The marker's time in the stream's stamps, and whether only its arrival could tell."""
        arrival = marker.arrival - self._shift_s
        as_stream, as_local = marker.stamp, marker.stamp - self._shift_s
        candidates = (as_stream, as_local) if abs(self._shift_s) > _OTHER_CLOCK_S else (as_stream,)
        best = min(candidates, key=lambda stamp: abs(stamp - arrival))
        return (best, False) if abs(best - arrival) < _MARKER_REACH_S else (arrival, True)
