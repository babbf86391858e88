"""Devices on real LSL, and the service as a process."""

import json
import os
import threading
from contextlib import contextmanager

import numpy as np

from rolandic.transport.lsl.liblsl import local_clock, pylsl
from tests.support.processes import ROLANDIC, Child

SPEED = 10


def unique(name):
    return f"{name}-{os.urandom(3).hex()}"


@contextmanager
def serving(*arguments, **options):
    """With a generous budget, since the test machine may be busy."""
    with Child(*ROLANDIC, "serve", "--budget", "60", *arguments, **options) as service:
        yield service
        assert "Traceback" not in service.output, service.output


def replaying(*arguments, speed=2 * SPEED):
    return Child(*ROLANDIC, "replay", "--wait", "60", "--speed", speed, *arguments)


def has_label(message):
    return message["label"] is not None


def warns(text):
    return lambda status: any(text in warning for warning in status["warnings"])


def says(text, state=None):
    return lambda status: text in status["reason"] and state in (None, status["state"])


def outlet(name, kind, labels, rate_hz, value_format, label_key="label", unit="", speed=1, source=None):
    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, value_format, source or unique("device"))
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value(label_key, label).append_child_value("unit", unit)
    info.desc().append_child_value("replay_speed", str(speed))
    return pylsl.StreamOutlet(info)


def lab_config(path, model_file, **decoders):
    """A config for `serve`: each keyword is a decoder's id, with its settings."""
    tables = [
        "\n".join(
            ["[[decoder]]", f"id = '{name}'", *(f"{key} = {json.dumps(value)}" for key, value in settings.items())]
        )
        for name, settings in decoders.items()
    ]
    path.write_text("\n".join([f"model = '{model_file}'", *tables]))
    return path


class Device:
    """Sends a recording as some device would, once its streams have listeners, and then stays silent.

    ``markers`` is ``text``, ``int`` (2 left, 3 right), ``one-hot`` or None. The clocks map LSL time to stamps,
    and ``lag`` maps the time since the start to how late a chunk is sent.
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
        forms = {"text": ([""], "string"), "int": ([""], "int32"), "one-hot": (["left", "right", "rest"], "float32")}
        self.markers = markers and outlet(f"{name}-markers", "Markers", forms[markers][0], 0, forms[markers][1])
        described = {"value_format": "float32", "unit": "microvolts", "rate_hz": run.rate_hz} | options
        self._outlet = outlet(name, "EEG", labels or run.channels, speed=speed, **described)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._play)

    def _marker(self, text):
        one_hot = [float(text == name) for name in ("left", "right", "rest")]
        return {"text": [text], "int": [{"rest": 1, "left": 2, "right": 3}[text]], "one-hot": one_hot}[self._kind]

    def _play(self):
        while not all(each.have_consumers() for each in (self._outlet, self.markers) if each):
            if self._stopping.wait(0.02):
                return
        self.origin = origin = local_clock()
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
        self._stopping.set()
        self._thread.join()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.fall_silent()
        self._outlet = self.markers = None
