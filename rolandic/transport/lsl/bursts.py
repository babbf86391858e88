"""Notices a stream whose samples come in long bursts."""

from math import inf
from statistics import median

#: Bursts that are this far apart delay decisions enough to matter.
_LONG_PAUSE_S = 0.2
_BURSTS_TO_WARN = 5
#: The warning ends when samples have flowed for this long without a long pause.
_FLOW_TO_CLEAR_S = 3.0


class BurstWatch:
    """Watches the arrival of chunks, and warns when they come in one long burst after another.

    A dongle that hands over twice a second has its samples stamped when they arrive. They then look fresh, although
    the oldest have waited for half a second. ``speed`` is how much faster than real time the stream says that it runs.
    """

    def __init__(self, rate_hz: float, speed: float = 1.0) -> None:
        self._period_s = 1 / (rate_hz * speed)
        self._last_arrival_s = -inf
        # A burst is all that arrives between two long pauses, in however many chunks.
        self._burst_began_s = -inf
        self._burst_samples = 0
        self._intervals_s: list[float] = []
        self._warning: str | None = None

    def observe(self, sample_count: int, arrival_s: float) -> None:
        """Note that a chunk of that many samples has arrived."""
        if arrival_s - self._last_arrival_s >= _LONG_PAUSE_S:
            self._begin_burst(arrival_s)
        elif self._warning and arrival_s - self._burst_began_s > _FLOW_TO_CLEAR_S:
            self._warning = None
        self._burst_samples += sample_count
        self._last_arrival_s = arrival_s

    def warning(self) -> str | None:
        """Return the warning, whose text stays the same for as long as the bursts last, or None."""
        return self._warning

    def _begin_burst(self, arrival_s: float) -> None:
        """Judge the burst that has just ended, and start to count the next."""
        signal_s = self._burst_samples * self._period_s
        duration_s = self._last_arrival_s - self._burst_began_s
        # Between two stalls, or two losses, samples arrive at about the sampling rate. In a burst they come far faster.
        if signal_s < _LONG_PAUSE_S or duration_s > signal_s / 2:
            self._intervals_s.clear()
        elif self._warning is None:
            self._intervals_s.append(arrival_s - self._burst_began_s)
        if len(self._intervals_s) == _BURSTS_TO_WARN:
            self._warning = _describe(median(self._intervals_s))
            self._intervals_s.clear()
        self._burst_began_s = arrival_s
        self._burst_samples = 0


def _describe(interval_s: float) -> str:
    """Return the warning for bursts that come ``interval_s`` apart."""
    return (
        f"Samples come in bursts of about {interval_s:.1f} s. Decisions are up to that much late, and latency_ms "
        "may not show it. For an OpenBCI dongle, set the FTDI latency timer to 1 ms: on Windows in Device Manager, "
        "under the port's advanced settings; on Linux in /sys/bus/usb-serial/devices/ttyUSB0/latency_timer. "
        "Otherwise have the headset's program send smaller chunks."
    )
