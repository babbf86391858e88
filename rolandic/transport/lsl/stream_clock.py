"""Turns a stream's stamps into times on our clock, whatever clock they came from."""

from math import inf

from rolandic.transport.lsl.marker_feed import Marker

_AHEAD_S = 0.002
_BELIEVABLE_DELAY_S = 60.0
_NOTABLE_DRIFT_S = 0.25
# Seconds a second. An amplifier's own oscillator may be this far off; any faster change is a lag.
_CLOCK_DRIFT = 0.005
# This much more is followed where the count of samples shows that it is the stamps that are slow.
_PROVEN_DRIFT = 0.02
_STEP_S = 0.1
_STEP_MEMORY_S = 10.0
_BACKLOG_DRAINS_S = 1.0
_MARKER_REACH_S = 30.0
_OTHER_CLOCK_S = 1.0


class StreamClock:
    """Believes the stamps while they are plausible. Otherwise it anchors them to their earliest
    arrivals, and `doubt` says why. The anchor follows a clock's drift, but never a lag."""

    def __init__(self, by_arrival: bool = False) -> None:
        self._by_arrival = by_arrival
        self._believable_s = _BELIEVABLE_DELAY_S
        self._drift = _CLOCK_DRIFT
        self._anchor_s = self._least_delay_s = self._late_since = inf
        self._newest = self._least_at = self._unanchored_s = self._lag_s = self._gained_s = 0.0
        self._shift_s = 0.0
        self.doubt: str | None = None

    @property
    def may_hide_lag(self) -> bool:
        """Whether a delay has melted away as slowly as a fast clock would make it seem to."""
        return self._gained_s > _NOTABLE_DRIFT_S and not self.doubt

    def note_rate(self, measured_hz: float, declared_hz: float) -> None:
        self._drift = _CLOCK_DRIFT + min(_PROVEN_DRIFT, max(0.0, measured_hz / declared_hz - 1))

    def observe(self, newest: float, arrival: float, correction_s: float) -> None:
        self._move_anchor(newest, arrival)
        delay_s = self._anchor_s - correction_s
        if abs(delay_s) < abs(self._least_delay_s):
            if (
                0
                < (fall_s := self._least_delay_s - delay_s)
                < (_CLOCK_DRIFT + _PROVEN_DRIFT) * (newest - self._least_at)
            ):
                self._gained_s += fall_s
            self._least_delay_s = delay_s
            self._least_at = newest
        self._shift_s = self._anchor_s
        if self._by_arrival:
            self.doubt = "--clock arrival was given"
        elif abs(self._least_delay_s) > self._believable_s or delay_s < -self._believable_s:
            self.doubt = "the stamps are not on the LSL clock"
        elif delay_s < -_AHEAD_S:
            self.doubt = "the stamps lie in the future"
        elif delay_s - self._least_delay_s > _NOTABLE_DRIFT_S:
            self.doubt = "the stamps drift"
            self._shift_s -= max(0.0, self._least_delay_s)  # a lag that was there from the start still counts
        else:
            self.doubt = None
            self._shift_s = correction_s + min(0.0, delay_s)

    def _move_anchor(self, newest: float, arrival: float) -> None:
        transit_s = arrival - newest
        if self._anchor_s == inf:
            self._anchor_s = transit_s - self._lag_s
        self._unanchored_s = min(self._unanchored_s, _STEP_MEMORY_S) + max(0.0, newest - self._newest)
        self._newest, self._late_since = newest, min(self._late_since, arrival)
        if self._by_arrival and arrival - self._late_since > _BACKLOG_DRAINS_S:
            self._anchor_s = transit_s
        reach_s = self._anchor_s + self._drift * self._unanchored_s
        if transit_s < reach_s + _STEP_S:
            self._anchor_s = min(transit_s, reach_s)
            self._unanchored_s = 0.0
            self._late_since = inf
        self._lag_s = transit_s - self._anchor_s

    def jumped_back(self) -> None:
        """The stamps start afresh, and a lag carries over."""
        self._lag_s = max(0.0, self._lag_s + self._anchor_s - self._shift_s) if self._anchor_s < inf else self._lag_s
        self._anchor_s = self._least_delay_s = inf
        self._unanchored_s = 0.0
        self._believable_s = _NOTABLE_DRIFT_S

    def local(self, stamp: float) -> float:
        return stamp + self._shift_s

    def place(self, marker: Marker) -> tuple[float, bool]:
        """The marker's time in the stream's stamps, and whether only its arrival could tell."""
        arrival = marker.arrival - self._shift_s
        as_stream = marker.stamp
        as_local = marker.stamp - self._shift_s
        candidates = (as_stream, as_local) if abs(self._shift_s) > _OTHER_CLOCK_S else (as_stream,)
        best = min(candidates, key=lambda stamp: abs(stamp - arrival))
        return (best, False) if abs(best - arrival) < _MARKER_REACH_S else (arrival, True)
