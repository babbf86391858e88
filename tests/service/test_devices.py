"""Streams as devices send them, all at once into one service, over real LSL."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.decisions import labels_of, truths_of
from tests.support.live import Device, has_label, says, serving, unique
from tests.support.processes import Mosquitto, Subscriber
from tests.support.requirements import require

pytestmark = pytest.mark.xdist_group("devices")
RUN = simulate(3, trials=6)
NAMES = list(RUN.channels)
SIGNAL = RUN.signal.astype(float)
UNIX = time.time() - local_clock()
WITH_EXTRAS = np.column_stack([np.arange(len(SIGNAL)), SIGNAL, np.ones(len(SIGNAL))])
SOUND = {
    "everything-at-once": {
        "signal": (SIGNAL[:, ::-1] + 50_000) * 1e-6,
        "labels": NAMES[::-1],
        "value_format": "double64",
        "clock": lambda times: times + UNIX,
    },
    "extra-columns": {"signal": WITH_EXTRAS, "labels": ["Counter", *map(str.lower, NAMES), "Battery"]},
    "labels-under-name": {"label_key": "name"},
    "no-labels": {"labels": [""] * 21},
    "integers": {"signal": SIGNAL.round().astype(np.int16), "value_format": "int16"},
    "millivolts": {"signal": SIGNAL / 1000 + 100, "unit": "mV"},
    "raw-counts": {"signal": SIGNAL * 45, "unit": ""},
    "another-rate": {"run": simulate(3, trials=6, rate_hz=250.0)},
    "future-stamps": {"clock": lambda times: times + 20},
    "integer-markers": {"markers": "int"},
    "one-hot-markers": {"markers": "one-hot"},
    "markers-on-unix-time": {"marker_clock": lambda stamp: stamp + UNIX, "speed": 2},
}
FAULTY = {
    "no-left": {"labels": [name.replace("3", "7").replace("1", "9") for name in NAMES], "markers": None},
    "no-c3": {"labels": [name.replace("C3", "P3") for name in NAMES], "markers": None},
    "no-markers": {"markers": None},
}
SETTINGS = {"no-labels": f"channel_names = {NAMES}", "integer-markers": "classes = '2=left,3=right'"}


@pytest.fixture(scope="module")
def heard(model_file, tmp_path_factory, pytestconfig):
    require(pytestconfig, "mosquitto")
    prefix = unique("device")
    config = tmp_path_factory.mktemp("devices") / "devices.toml"
    entries = [
        f"[[decoder]]\nstream = '{prefix}-{name}'\nid = '{name}'\n{SETTINGS.get(name, '')}"
        for name in (*SOUND, *FAULTY, "absent", "twins")
    ]
    broken = "[[decoder]]\nstream = 'none'\nid = 'bad-model'\nmodel = 'devices.toml'"
    config.write_text("\n".join([f"model = '{model_file}'", *entries, broken]))
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        subscriber = stack.enter_context(Subscriber(broker.port))
        for name, options in [*SOUND.items(), *FAULTY.items(), *[("twins", {"markers": None})] * 2]:
            stack.enter_context(Device(f"{prefix}-{name}", **{"run": RUN, "speed": 5} | options))
        stack.enter_context(serving("--config", config, "--broker", broker.url))
        yield subscriber


@pytest.mark.parametrize("device", SOUND)
def test_a_device_gives_the_clean_files_labels(heard, model, device):
    count = 2 if device == "markers-on-unix-time" else 6
    trials = heard.wait("trial", decoder=f"/{device}", count=count)[:count]
    assert [trial["label"] for trial in trials] == labels_of(model, RUN)[:count]
    assert [trial["truth"] for trial in trials] == truths_of(RUN)[:count]


@pytest.mark.parametrize(
    ("device", "state", "reason"),
    [
        ("everything-at-once", "decoding", "measured from arrival"),
        ("everything-at-once", "decoding", "multiplied by 1e+06"),
        ("future-stamps", "decoding", "lie in the future"),
        ("markers-on-unix-time", "decoding", "another clock"),
        ("no-c3", "decoding", "predicted from the other electrodes: FC3, C3"),
        ("no-left", "degraded", "no usable channel FC3, FC1"),
        ("no-markers", "decoding", "no marker stream"),
        ("absent", "waiting", "no stream named"),
        ("twins", "waiting", "Several streams match"),
        ("bad-model", "degraded", "not a Rolandic model"),
        ("integers", "degraded", "is silent"),
    ],
)
def test_status_says_what_is_wrong(heard, device, state, reason):
    assert heard.wait("status", says(reason, state), decoder=f"/{device}")


def test_labels_need_no_markers_and_no_stream_is_guessed(heard):
    assert heard.wait("prediction", has_label, decoder="/no-markers", count=300)
    assert not heard.of("prediction", "/twins") and not heard.of("prediction", "/no-left")
