"""A simulated headset whose wearer follows the cues of `rolandic calibrate` and `rolandic practice`."""

import threading
from itertools import count

from rolandic.eeg.markers import CLASS_NAMES, EYES_CLOSED, FISTS, REST
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.replay.player import require_speed
from rolandic.transport.lsl.discovery import CUE_STREAM, Discovery
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.marker_feed import MarkerFeed
from rolandic.transport.lsl.outlets import signal_outlet

_CHUNK_SAMPLES = 4
_LONGEST_CUE_S = 6.0
_WEAKENING = 0.9  # far clearer than any person, so that a short calibration works
_ACTIONS = [name for name in CLASS_NAMES if name != REST]
_EVERYONE = {EYES_CLOSED: EYES_CLOSED, FISTS: "hands"}
#: What each wearer's brain does on a cue. On any other it rests.
_WEARERS = {
    "clear": _EVERYONE | {name: name for name in _ACTIONS},
    "switch": _EVERYONE | dict.fromkeys(_ACTIONS, "hands"),
    "feet": _EVERYONE | {"feet": "feet"},
    "none": _EVERYONE,
}


def wear_headset(name: str, wearer: str, speed: float, stopping: threading.Event) -> None:
    require_speed(speed)
    brain = SimulatedBrain(weakening=_WEAKENING)
    step = _CHUNK_SAMPLES * max(1, round(speed))
    outlet = signal_outlet(name, brain.channels, (), brain.rate_hz, simulated=True, speed=speed)
    cues = MarkerFeed(Discovery(), None, CUE_STREAM)
    origin = local_clock()
    intention = REST
    cued_at = origin
    try:
        for chunk in count(1):
            dues = [origin + (chunk * step - back) / brain.rate_hz / speed for back in reversed(range(step))]
            if stopping.wait(max(0.0, dues[-1] - local_clock())):
                return
            while cues.received and cues.received[0].stamp <= dues[-1]:
                intention = _WEARERS[wearer].get(cues.received.popleft().text, REST)
                cued_at = dues[-1]
            is_recent = (dues[-1] - cued_at) * speed < _LONGEST_CUE_S
            outlet.push_chunk(brain.next(step, intention if is_recent else REST), dues)
    finally:
        cues.close()
