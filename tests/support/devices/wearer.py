"""A simulated person under an emulated device's electrodes, who follows a session's cues or the test's orders."""

from collections import deque

from rolandic.eeg.markers import MOVEMENTS, REST
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.replay.simulated_headset import WEAKENING
from rolandic.transport.lsl.discovery import CUE_STREAM, Discovery
from rolandic.transport.lsl.marker_feed import MarkerFeed

_CHUNK_SAMPLES = 10
_OFFSET_UV = 20_000


class Wearer:
    """Takes the place of `Electrodes`. While the file ``orders`` names a movement, the person imagines that."""

    def __init__(self, orders, channels, rate_hz):
        self._orders = orders
        self._brain = SimulatedBrain(rate_hz, channels, weakening=WEAKENING)
        self._cues = MarkerFeed(Discovery(), None, CUE_STREAM)
        self._cued = REST
        self._waiting = deque()
        self.rate_hz = rate_hz

    def set_rate(self, rate_hz):
        """Refuse any rate but the first, which is the only one that this person has."""
        assert rate_hz == self.rate_hz

    def sample(self, number):
        """Return the microvolts on each pin for the next sample."""
        if not self._waiting:
            while self._cues.received:
                marker = self._cues.received.popleft().text
                self._cued = marker if marker in MOVEMENTS else REST
            intention = self._orders.read_text() or self._cued
            self._waiting.extend(self._brain.next(_CHUNK_SAMPLES, intention).astype(float) + _OFFSET_UV)
        return self._waiting.popleft()
