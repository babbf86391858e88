"""Converts a stream's timestamps to times on our clock, whichever clock they came from."""

from math import inf

from rolandic.transport.lsl.marker_feed import Marker

# A timestamp may be this far ahead of its arrival, since LSL's clock correction is not exact.
_AHEAD_S = 0.002
# Timestamps that are further than this from their arrival are taken to be on another clock.
_BELIEVABLE_DELAY_S = 60.0
# The user is told of a drift once it adds up to this.
_NOTABLE_DRIFT_S = 0.25
# An amplifier's oscillator may be off by this many seconds a second. A delay that grows any faster is a lag.
_CLOCK_DRIFT = 0.005
# Up to this much more drift is followed if the count of samples shows that the timestamps run slow.
_PROVEN_DRIFT = 0.02
# A chunk is late, and does not move the anchor, if it arrives this much later than drift could explain.
_LATE_S = 0.1
# While chunks are late, the allowance for drift grows for only this long. Otherwise it would in time absorb any lag.
_DRIFT_ALLOWANCE_S = 10.0
# With `by_arrival`, a lag that lasts longer than a backlog takes to drain is accepted as the new normal.
_BACKLOG_DRAINS_S = 1.0
# A marker's timestamp is believed if it is this near to the marker's arrival.
_MARKER_REACH_S = 30.0
# If the stream's clock is further than this from ours, a marker may have been stamped on either.
_OTHER_CLOCK_S = 1.0


class StreamClock:
    """Converts a stream's timestamps to our LSL clock.

    The *transit* of a chunk is its arrival on our clock minus its newest timestamp. It is the offset between the two
    clocks plus the time that the chunk took to reach us. The *anchor* is the lowest recent transit, and so the best
    estimate of the offset that arrivals can give. It falls at once, but rises only as fast as a clock can drift, so
    that a lag is never mistaken for an offset.

    While the anchor is near LSL's own clock correction, the timestamps are believed and that correction is used.
    Otherwise the anchor is used, and `doubt` says why. ``by_arrival`` always uses the anchor.
    """

    def __init__(self, by_arrival: bool = False) -> None:
        self._by_arrival = by_arrival
        self._believable_delay_s = _BELIEVABLE_DELAY_S
        self._most_drift = _CLOCK_DRIFT
        self._newest_stamp = 0.0
        # The anchor is infinite until the first chunk.
        self._anchor_s = inf
        # How far the timestamps have advanced since a chunk last set the anchor.
        self._unanchored_s = 0.0
        # How much later than the anchor the last chunk arrived, and when the present run of late chunks began.
        self._lag_s = 0.0
        self._late_since = inf
        # The delay is the anchor minus LSL's correction. These are the delay nearest to 0 so far, and its timestamp.
        self._least_delay_s = inf
        self._least_delay_stamp = 0.0
        # How much the least delay has fallen at a pace that drift could explain.
        self._slow_fall_s = 0.0
        # What `local` adds to a timestamp.
        self._shift_s = 0.0
        #: Why the timestamps are not believed, or None if they are.
        self.doubt: str | None = None

    @property
    def may_hide_lag(self) -> bool:
        """Whether the delay has shrunk so slowly that a fast clock could be hiding a lag that is still there."""
        return self._slow_fall_s > _NOTABLE_DRIFT_S and not self.doubt

    def note_rate(self, measured_hz: float, declared_hz: float) -> None:
        """Allow for more drift if there are more samples in a second of timestamps than the stream declares."""
        slowness = max(0.0, measured_hz / declared_hz - 1)
        self._most_drift = _CLOCK_DRIFT + min(_PROVEN_DRIFT, slowness)

    def observe(self, newest: float, arrival: float, correction_s: float) -> None:
        """Update the conversion from a chunk's newest timestamp, its arrival, and LSL's clock correction."""
        self._move_anchor(newest, arrival)
        delay_s = self._anchor_s - correction_s
        if abs(delay_s) < abs(self._least_delay_s):
            self._note_least_delay(delay_s, newest)
        self._shift_s = self._anchor_s
        if self._by_arrival:
            self.doubt = "--clock arrival was given"
        elif abs(self._least_delay_s) > self._believable_delay_s or delay_s < -self._believable_delay_s:
            self.doubt = "the stamps are not on the LSL clock"
        elif delay_s < -_AHEAD_S:
            self.doubt = "the stamps lie in the future"
        elif delay_s - self._least_delay_s > _NOTABLE_DRIFT_S:
            self.doubt = "the stamps drift"
            self._shift_s -= max(0.0, self._least_delay_s)  # A lag that was there from the start still counts.
        else:
            self.doubt = None
            self._shift_s = correction_s + min(0.0, delay_s)  # No sample may seem to be newer than its arrival.

    def _note_least_delay(self, delay_s: float, stamp: float) -> None:
        """Record a new least delay, and add up the falls that are slow enough to be drift."""
        fall_s = self._least_delay_s - delay_s
        most_drift_s = (_CLOCK_DRIFT + _PROVEN_DRIFT) * (stamp - self._least_delay_stamp)
        if 0 < fall_s < most_drift_s:
            self._slow_fall_s += fall_s
        self._least_delay_s = delay_s
        self._least_delay_stamp = stamp

    def _move_anchor(self, newest: float, arrival: float) -> None:
        """Move the anchor towards this chunk's transit, unless the chunk is late."""
        transit_s = arrival - newest
        if self._anchor_s == inf:
            self._anchor_s = transit_s - self._lag_s
        advance_s = max(0.0, newest - self._newest_stamp)
        self._unanchored_s = min(self._unanchored_s, _DRIFT_ALLOWANCE_S) + advance_s
        self._newest_stamp = newest
        self._late_since = min(self._late_since, arrival)
        if self._by_arrival and arrival - self._late_since > _BACKLOG_DRAINS_S:
            self._anchor_s = transit_s
        highest_anchor_s = self._anchor_s + self._most_drift * self._unanchored_s
        if transit_s < highest_anchor_s + _LATE_S:
            self._anchor_s = min(transit_s, highest_anchor_s)
            self._unanchored_s = 0.0
            self._late_since = inf
        self._lag_s = transit_s - self._anchor_s

    def jumped_back(self) -> None:
        """Start afresh after the timestamps have jumped backwards. A lag from before the jump carries over."""
        if self._anchor_s < inf:
            self._lag_s = max(0.0, self._lag_s + self._anchor_s - self._shift_s)
        self._anchor_s = inf
        self._least_delay_s = inf
        self._unanchored_s = 0.0
        # Timestamps that have jumped once are believed again only if they are very near to their arrival.
        self._believable_delay_s = _NOTABLE_DRIFT_S

    def local(self, stamp: float) -> float:
        """Return the time on our LSL clock of one of the stream's timestamps."""
        return stamp + self._shift_s

    def place(self, marker: Marker) -> tuple[float, bool]:
        """Return a marker's time on the stream's clock, and whether that had to be taken from its arrival.

        The marker may have been stamped on the stream's clock or on ours. The reading nearer to its arrival is used.
        """
        arrival = marker.arrival - self._shift_s
        readings = [marker.stamp]
        if abs(self._shift_s) > _OTHER_CLOCK_S:
            readings.append(marker.stamp - self._shift_s)
        nearest = min(readings, key=lambda stamp: abs(stamp - arrival))
        if abs(nearest - arrival) < _MARKER_REACH_S:
            return nearest, False
        return arrival, True
