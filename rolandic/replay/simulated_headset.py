"""A simulated headset whose wearer follows the cues of `calibrate` and `practice`, and the prompts of questions."""

import threading
from itertools import count

from rolandic.eeg.markers import EYES_CLOSED, FISTS, MOVEMENTS, REST
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.replay.player import require_speed
from rolandic.replay.prompt_listener import PromptListener
from rolandic.transport.lsl.discovery import CUE_STREAM, Discovery
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.marker_feed import MarkerFeed
from rolandic.transport.lsl.outlets import signal_outlet

#: The samples in a chunk at real time. Chunks grow with the speed, so that they are sent about as often.
_CHUNK_SAMPLES = 4
#: The wearer goes back to rest after this long, even if no further marker comes.
_LONGEST_CUE_S = 6.0
#: The share by which imagery weakens the rhythms. It is far more than in any person, so a short calibration works.
WEAKENING = 0.9
#: Every wearer passes the signal tests.
_SIGNAL_TESTS = {EYES_CLOSED: EYES_CLOSED, FISTS: "hands"}
#: What each wearer's brain does on each cue. On any other marker it rests.
WEARERS = {
    "clear": _SIGNAL_TESTS | {name: name for name in MOVEMENTS},
    "switch": _SIGNAL_TESTS | dict.fromkeys(MOVEMENTS, "hands"),
    "feet": _SIGNAL_TESTS | {"feet": "feet"},
    "none": _SIGNAL_TESTS,
}


def wear_headset(name: str, wearer: str, speed: float, prompts: PromptListener, stopping: threading.Event) -> None:
    """Stream simulated EEG over LSL under this name, ``speed`` times faster than real time, until told to stop.

    ``wearer`` says whose imagery shows: "clear" has a pattern for each class, "switch" has the same pattern for
    every class, "feet" has one only for the feet, and "none" has none.
    """
    require_speed(speed)
    brain = SimulatedBrain(weakening=WEAKENING)
    chunk_samples = _CHUNK_SAMPLES * max(1, round(speed))
    outlet = signal_outlet(name, brain.channels, (), brain.rate_hz, simulated=True, speed=speed)
    cues = MarkerFeed(Discovery(), None, CUE_STREAM)
    prompts.start()
    started_at = local_clock()
    intention = REST
    cued_at = started_at
    try:
        for first in count(1, chunk_samples):
            numbers = range(first, first + chunk_samples)
            timestamps = [started_at + number / brain.rate_hz / speed for number in numbers]
            due_at = timestamps[-1]
            if stopping.wait(max(0.0, due_at - local_clock())):
                return
            # Cues are taken by their timestamps, so they meet the right samples even when this loop runs late.
            while cues.received and cues.received[0].stamp <= due_at:
                cue = cues.received.popleft()
                intention = WEARERS[wearer].get(cue.text, REST)
                cued_at = due_at
            while prompts.heard:
                intention = WEARERS[wearer].get(prompts.heard.popleft(), REST)
                cued_at = due_at
            is_cue_recent = (due_at - cued_at) * speed < _LONGEST_CUE_S
            samples = brain.next(chunk_samples, intention if is_cue_recent else REST)
            outlet.push_chunk(samples, timestamps)
    finally:
        cues.close()
