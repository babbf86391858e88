"""A simulated headset whose wearer follows the cues of `rolandic calibrate`."""

import threading
from itertools import count

from rolandic.markers import REST
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.transport.discovery import CUE_STREAM, Discovery
from rolandic.transport.liblsl import local_clock
from rolandic.transport.markerfeed import MarkerFeed
from rolandic.transport.outlets import signal_outlet

_CHUNK_SAMPLES = 4
_LONGEST_IMAGERY_S = 5.0
_WEAKENING = 0.9  # far clearer than any person, so that a short calibration works


def wear_headset(name: str, stopping: threading.Event) -> None:
    brain = SimulatedBrain(weakening=_WEAKENING)
    outlet = signal_outlet(name, brain.channels, (), brain.rate_hz, simulated=True)
    cues = MarkerFeed(Discovery(), None, CUE_STREAM)
    origin = local_clock()
    intention, cued_at = REST, origin
    try:
        for chunk in count(1):
            due = origin + chunk * _CHUNK_SAMPLES / brain.rate_hz
            if stopping.wait(max(0.0, due - local_clock())):
                return
            while cues.received:
                intention, cued_at = cues.received.popleft().text, due
            outlet.push_chunk(
                brain.next(_CHUNK_SAMPLES, intention if due - cued_at < _LONGEST_IMAGERY_S else REST), due
            )
    finally:
        cues.close()
