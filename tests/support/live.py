"""Simulated devices on real LSL, and the service and the replay as processes."""

import json
import os
import threading
from contextlib import contextmanager

import numpy as np

from rolandic.transport.lsl.liblsl import local_clock, pylsl
from tests.support.processes import ROLANDIC, Child

SPEED = 10
# The channel labels and the value format of each kind of marker stream.
MARKER_FORMS = {"text": ([""], "string"), "int": ([""], "int32"), "one-hot": (["left", "right", "rest"], "float32")}


def unique(name):
    """Return the name with a random suffix, which keeps one test's streams and topics apart from another's."""
    return f"{name}-{os.urandom(3).hex()}"


@contextmanager
def serving(*arguments, **options):
    """Run `rolandic serve`, and check that it logs no traceback.

    The budget is generous unless the arguments give another, since the test machine may be busy.
    """
    with Child(*ROLANDIC, "serve", "--budget", "60", *arguments, **options) as service:
        yield service
        assert "Traceback" not in service.output, service.output


def replaying(*arguments, speed=2 * SPEED):
    """Start `rolandic replay`, which waits for its listener before it plays."""
    return Child(*ROLANDIC, "replay", "--wait", "60", "--speed", speed, *arguments)


def has_label(message):
    """Tell whether a prediction or a trial has a label."""
    return message["label"] is not None


def warns(text):
    """Return a test for a status that has a warning with this text."""
    return lambda status: any(text in warning for warning in status["warnings"])


def says(text, state=None):
    """Return a test for a status whose reason has this text, and which is in this state if one is given."""
    return lambda status: text in status["reason"] and state in (None, status["state"])


def outlet(name, kind, labels, rate_hz, value_format, label_key="label", unit="", speed=1, source=None):
    """Open an LSL outlet that describes its channels as a device would."""
    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, value_format, source or unique("device"))
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value(label_key, label).append_child_value("unit", unit)
    info.desc().append_child_value("replay_speed", str(speed))
    return pylsl.StreamOutlet(info)


def lab_config(path, model_file, **decoders):
    """Write a config for `serve`, and return its path. Each keyword is a decoder's id, with its settings."""
    lines = [f"model = '{model_file}'"]
    for name, settings in decoders.items():
        lines += ["[[decoder]]", f"id = '{name}'"]
        lines += [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    path.write_text("\n".join(lines))
    return path


class Device:
    """Sends a recording as some device would, once its streams have listeners, and then stays silent.

    ``markers`` is ``text``, ``int`` (2 left, 3 right), ``one-hot`` or None. The options ``clock`` and
    ``marker_clock`` map LSL time to timestamps, and ``lag`` maps the time since the start to how late a chunk is
    sent. Other options go to `outlet`.
    """

    def __init__(self, name, run, *, signal=None, labels=None, markers="text", loop=False, speed=SPEED, **options):
        self._run = run
        self._loop = loop
        self._speed = speed
        self._kind = markers
        self._signal = run.signal if signal is None else signal
        self._clock = options.pop("clock", lambda time: time)
        self._lag = options.pop("lag", lambda time: 0.0)
        self._marker_clock = options.pop("marker_clock", self._clock)
        self.markers = None
        if markers:
            marker_labels, marker_format = MARKER_FORMS[markers]
            self.markers = outlet(f"{name}-markers", "Markers", marker_labels, 0, marker_format)
        described = {"value_format": "float32", "unit": "microvolts", "rate_hz": run.rate_hz} | options
        self._outlet = outlet(name, "EEG", labels or run.channels, speed=speed, **described)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._play)

    def _marker(self, text):
        """Return the sample that stands for a cue in this device's marker stream."""
        if self._kind == "one-hot":
            return [float(text == name) for name in ("left", "right", "rest")]
        if self._kind == "int":
            return [{"rest": 1, "left": 2, "right": 3}[text]]
        return [text]

    def _play(self):
        while not all(each.have_consumers() for each in (self._outlet, self.markers) if each):
            if self._stopping.wait(0.02):
                return
        origin = local_clock()
        self.origin = origin
        sent = 0
        step = 8 * self._speed
        cues = {self._run.sample_of(cue): cue.marker for cue in self._run.cues if self.markers}
        while self._loop or sent < len(self._signal):
            first = sent % len(self._signal)
            chunk = np.ascontiguousarray(self._signal[first : first + step])
            times = origin + (sent + np.arange(len(chunk))) / self._run.rate_hz / self._speed
            if self._stopping.wait(max(0, times[-1] + self._lag(times[-1] - origin) - local_clock())):
                return
            for sample in sorted(cues.keys() & range(first, first + len(chunk))):
                self.markers.push_sample(self._marker(cues[sample]), self._marker_clock(times[sample - first]))
            self._outlet.push_chunk(chunk, self._clock(times).tolist())
            sent += len(chunk)

    def fall_silent(self):
        """Stop sending, but keep the outlets open, as a hung program would."""
        self._stopping.set()
        self._thread.join()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.fall_silent()
        self._outlet = None
        self.markers = None
