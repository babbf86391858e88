"""Simulated EEG in streams shaped like those of the makers' own programs."""

import threading
import time
from dataclasses import dataclass, field

import mne
import numpy as np

from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.recordings.recording import Recording
from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.liblsl import local_clock, pylsl
from tests.support.live import unique

UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
CYTON = ("FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz")
CODES = {"left": 1, "right": 2}


@dataclass
class Stream:
    """One LSL stream and all that it will send.

    The rows are sent at ``times_s`` if those are given, and otherwise at the stream's rate. Playing starts only when
    every stream that ``is_awaited`` has a listener.
    """

    name: str
    type: str
    rate_hz: float
    rows: np.ndarray
    source: str = field(default_factory=lambda: unique("source"))
    labels: tuple = ()
    types: tuple = ()
    format: str = "float32"
    times_s: np.ndarray | None = None
    is_awaited: bool = True

    def row_times_s(self):
        """Return the time of each row, in seconds of signal."""
        return np.arange(len(self.rows)) / self.rate_hz if self.times_s is None else self.times_s

    def outlet(self, speed):
        """Open the stream's outlet."""
        info = pylsl.StreamInfo(self.name, self.type, self.rows.shape[1], self.rate_hz, self.format, self.source)
        channels = info.desc().append_child("channels")
        for label, kind in zip(self.labels, self.types or [""] * len(self.labels), strict=True):
            channels.append_child("channel").append_child_value("label", label).append_child_value("type", kind)
        info.desc().append_child_value("replay_speed", str(speed)).append_child_value("simulated", "true")
        return pylsl.StreamOutlet(info)


@dataclass
class Rig:
    """A clean run, the streams that carry it with the EEG first, and the options that a user must give for them."""

    run: Recording
    streams: list[Stream]
    options: dict = field(default_factory=dict)

    @property
    def name(self):
        return self.streams[0].name

    @property
    def flags(self):
        """The options as arguments for the command line."""
        flags = []
        for key, value in self.options.items():
            flags += [f"--{key.replace('_', '-')}", value]
        return flags


class Playing:
    """Sends the streams once every awaited one has a listener, and then stays silent."""

    def __init__(self, streams, speed=10, waits=True):
        self._streams = streams
        self._speed = speed
        self._waits = waits
        self._outlets = [stream.outlet(speed) for stream in streams]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._play)

    def _play(self):
        pairs = list(zip(self._streams, self._outlets, strict=True))
        while self._waits and not all(outlet.have_consumers() for stream, outlet in pairs if stream.is_awaited):
            if self._stopping.wait(0.02):
                return
        origin = local_clock()
        sent = [0] * len(pairs)
        stamps = [origin + stream.row_times_s() / self._speed for stream in self._streams]
        while not self._stopping.wait(0.04):
            now = local_clock()
            # The EEG goes last, so that its markers are there before it.
            for number, (stream, outlet) in reversed(list(enumerate(pairs))):
                due = slice(sent[number], int(np.searchsorted(stamps[number], now)))
                if due.stop > due.start:
                    outlet.push_chunk(stream.rows[due].astype(outlet.np_dtype), stamps[number][due].tolist())
                    sent[number] = due.stop

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self._outlets = None


def code_channel(run, held=1):
    """Return a channel that has each trial's code at its cue, for ``held`` samples, and is zero elsewhere."""
    codes = np.zeros(len(run.signal))
    for cue in run.trials():
        codes[run.sample_of(cue) :][:held] = CODES[cue.marker]
    return codes


def _noise(run, columns):
    return np.random.default_rng(0).normal(0, 30, (len(run.signal), columns))


def _onsets_s(run):
    return np.array([cue.onset_s for cue in run.trials()])


def biosemi(trials=6):
    """Return BioSemi's cap of 64, with cues in the low bits of the trigger channel, which comes first."""
    run = simulate(3, trials, rate_hz=512.0, channels=mne.channels.make_standard_montage("biosemi64").ch_names)
    labels = (
        "Trig1",
        *(f"{bank}{number}" for bank in "AB" for number in range(1, 33)),
        *(f"EX{n}" for n in range(1, 9)),
    )
    rows = np.column_stack([code_channel(run, 5) + 0x190000, run.signal + 9000, _noise(run, 8)])
    types = ("Trigger", *["EEG"] * 64, *["EXG"] * 8)
    return Rig(
        run, [Stream(unique("BioSemi"), "EEG", 512, rows, labels=labels, types=types)], {"classes": "1=left,2=right"}
    )


def unicorn(trials=6):
    """Return a Unicorn's 17 unlabelled columns: EEG, motion, battery, counter and validity."""
    run = simulate(3, trials, rate_hz=250.0, channels=UNICORN)
    name = unique("Unicorn")
    count = np.arange(len(run.signal))
    rows = np.column_stack([run.signal + 200_000, _noise(run, 6), count * 0 + 80, count, count * 0 + 1])
    codes = np.array([[768 + CODES[cue.marker]] for cue in run.trials()])
    markers = Stream(f"{name}-markers", "Markers", 0, codes, format="int32", times_s=_onsets_s(run))
    return Rig(run, [Stream(name, "Data", 250, rows, "UN-2021.05.33"), markers])


def openbci_gui(trials=6):
    """Return the OpenBCI GUI's three streams of one source id. One of them has a marker for every sample."""
    run = simulate(3, trials, rate_hz=250.0, channels=CYTON)
    name = unique("obci")
    streams = [
        Stream(f"{name}_eeg1", "EEG", 250, run.signal - 40_000, "openbcigui"),
        Stream(f"{name}_eeg2", "AUX", 250, _noise(run, 3), "openbcigui", is_awaited=False),
        Stream(f"{name}_eeg3", "Markers", 250, code_channel(run)[:, None], "openbcigui"),
    ]
    return Rig(run, streams, {"classes": "1=left,2=right", "channel_names": ",".join(CYTON)})


def emotiv(trials=6):
    """Return Emotiv's streams. A marker is three numbers, and EmotivPRO repeats it in a channel of the EEG."""
    run = simulate(3, trials, rate_hz=256.0)
    name = unique("EmotivDataStream")
    count = np.arange(len(run.signal))
    now = time.time()
    rows = np.column_stack([now + count / 256, count % 256, count * 0, run.signal + 4200, count * 0, code_channel(run)])
    labels = ("Timestamp", "Counter", "Interpolate", *SENSORIMOTOR, "HardwareMarker", "Markers")
    triples = np.array([[now + cue.onset_s, CODES[cue.marker], now + cue.onset_s] for cue in run.trials()])
    names = ("MarkerTime", "MarkerValue", "CurrentTime")
    streams = [
        Stream(f"{name}-EEG", "EEG", 256, rows, labels=labels, format="double64"),
        Stream(f"{name}-Motion", "Motion", 64, _noise(run, 13), is_awaited=False),
        Stream(f"{name}-Markers", "Markers", 0, triples, labels=names, format="double64", times_s=_onsets_s(run)),
    ]
    return Rig(run, streams, {"classes": "1=left,2=right"})


def openvibe(trials=6):
    """Return OpenViBE's streams. Each trial has stimulation codes for its start, cross, arrow, feedback and end."""
    run = simulate(3, trials)
    name = unique("openvibe")
    times_s, codes = np.transpose(
        [
            (cue.onset_s + after_s, code)
            for cue in run.trials()
            for after_s, code in [(-3, 768), (-3, 786), (0, 768 + CODES[cue.marker]), (1.25, 781), (4, 800)]
        ]
    )
    markers = Stream(f"{name}Markers", "Markers", 0, codes[:, None], format="int32", times_s=times_s)
    return Rig(run, [Stream(f"{name}Signal", "signal", 160, run.signal, labels=run.channels), markers])


MAKERS = {each.__name__: each for each in (biosemi, unicorn, openbci_gui, emotiv, openvibe)}
