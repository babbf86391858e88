"""Watches how a stream's samples arrive: what is lost, what comes in bursts, and whether they lead to predictions."""

from math import inf

from rolandic.decoder.manifest import Timing
from rolandic.eeg.packet_loss import LossMeter
from rolandic.transport.lsl.bursts import BurstWatch
from rolandic.transport.lsl.inlets import Source
from rolandic.transport.mqtt.messages import Counters
from rolandic.utils.arrays import Array

# A lack of predictions is a fault once it has lasted this much longer than a window takes to fill.
_PATIENCE_S = 2.0
_LONGEST_COUNTED_PAUSE_S = 1.0  # A silent stream is another fault, which is reported with its own reason.
# The service pulls a hop at a time, so with a longer hop every stream would seem to come in bursts.
_LONGEST_HOP_FOR_BURSTS_S = 0.15


class Reception:
    """Tracks the packet loss, bursts and timestamp leaps of one connection, for the status."""

    def __init__(self, source: Source, counters: Counters) -> None:
        self._speed = source.speed
        self._counters = counters
        self._bursts = BurstWatch(source.rate_hz, source.speed)
        self.loss = LossMeter(source.rate_hz)
        self._last_arrival = -inf
        # What has happened since the last prediction.
        self._without_prediction_s = 0.0
        self._leaps = 0
        self._last_leap_s = 0.0

    def note_chunk(self, count: int, arrival: float) -> None:
        """Note that this many samples have arrived."""
        self._bursts.observe(count, arrival)
        self._without_prediction_s += min(arrival - self._last_arrival, _LONGEST_COUNTED_PAUSE_S)
        self._last_arrival = arrival

    def note_samples(self, electrodes: Array) -> None:
        """Count the rows of NaN among the samples that are about to be decoded."""
        lost, gaps = self.loss.add(electrodes)
        self._counters.lost_samples += lost
        self._counters.gaps += gaps

    def note_leap(self, leap_s: float) -> None:
        """Note a step in the timestamps that is so long that the decoder starts afresh."""
        self._counters.gaps += 1
        self._leaps += 1
        self._last_leap_s = leap_s

    def note_prediction(self) -> None:
        """Note that the samples have led to a prediction."""
        self._without_prediction_s = 0.0
        self._leaps = 0

    def warnings(self, timing: Timing) -> list[str]:
        """Return the warnings about packet loss and about bursts."""
        can_see_bursts = timing.hop_s / self._speed <= _LONGEST_HOP_FOR_BURSTS_S
        found = [self.loss.warning(), self._bursts.warning() if can_see_bursts else None]
        return [text for text in found if text]

    def fault(self, timing: Timing) -> str | None:
        """Say why samples have been arriving for a while without giving any prediction, if they have."""
        if self._without_prediction_s <= timing.window_s / min(1.0, self._speed) + _PATIENCE_S:
            return None
        if self._leaps > 1:
            # One significant digit keeps the text the same from one leap to the next.
            rounded_leap_s = float(f"{self._last_leap_s:.1g}")
            return (
                "Samples arrive, but give no predictions: their stamps keep leaping ahead, by about "
                f"{rounded_leap_s:g} s, so no window is ever whole. Check the headset's range, "
                "and that its program stamps the samples in seconds, not in milliseconds."
            )
        return (
            "Samples arrive, but give no predictions: they come far more slowly than the stream's rate says. "
            "Check the headset's range and its program. If the rate is wrong, give the true one with --rate."
        )
