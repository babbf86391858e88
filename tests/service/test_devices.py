"""Streams as devices send them, all at once into one service, over real LSL."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from rolandic import save_model, train
from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.decisions import labels_of, truths_of
from tests.support.live import Device, has_label, lab_config, says, serving, unique
from tests.support.processes import Mosquitto, Subscriber
from tests.support.requirements import require

pytestmark = pytest.mark.xdist_group("devices")
RUN = simulate(3, trials=6)
NAMES = list(RUN.channels)
SIGNAL = RUN.signal.astype(float)
UNIX = time.time() - local_clock()
WITH_EXTRAS = np.column_stack([np.arange(len(SIGNAL)), SIGNAL, np.ones(len(SIGNAL))])
# Each of these differs from a plain stream in some way, and must still give the same labels.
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
    # Six of the 21 electrodes are missing, which is more than the quarter that can be predicted from the others.
    "no-left": {"labels": [name.replace("3", "7").replace("1", "9") for name in NAMES], "markers": None},
    "no-c3": {"labels": [name.replace("C3", "P3") for name in NAMES], "markers": None},
    "no-markers": {"markers": None},
}
# A busy machine may publish no status before a fast device has ended. So the statuses of devices that are being
# decoded are checked on copies that play for ever, in real time, which costs the service little.
ENDLESS = {
    f"endless-{name}": (SOUND | FAULTY)[name] | {"loop": True, "speed": 1}
    for name in ("everything-at-once", "future-stamps", "markers-on-unix-time", "no-c3", "no-markers")
}
SETTINGS = {
    "no-labels": {"channel_names": NAMES},
    "integer-markers": {"classes": "2=left,3=right"},
    "switch": {"model": "switch.rolandic"},
    "bad-model": {"model": "devices.toml"},
}


@pytest.fixture(scope="module")
def heard(model_file, runs, tmp_path_factory, pytestconfig):
    """Serve every device, and a few decoders that cannot work, and yield a subscriber to all of them."""
    require(pytestconfig, "mosquitto")
    prefix = unique("device")
    folder = tmp_path_factory.mktemp("devices")
    save_model(train(runs, switch=True), folder / "switch.rolandic")
    devices = [*SOUND.items(), *FAULTY.items(), *ENDLESS.items(), ("switch", {}), *[("twins", {"markers": None})] * 2]
    names = [*dict(devices), "absent", "bad-model"]
    decoders = {name: {"stream": f"{prefix}-{name}", **SETTINGS.get(name, {})} for name in names}
    config = lab_config(folder / "devices.toml", model_file, **decoders)
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        subscriber = stack.enter_context(Subscriber(broker.port))
        for name, options in devices:
            defaults = {"run": RUN, "speed": 5}
            stack.enter_context(Device(f"{prefix}-{name}", **defaults | options))
        stack.enter_context(serving("--config", config, "--broker", broker.url))
        yield subscriber


@pytest.mark.parametrize("device", SOUND)
def test_a_device_gives_the_clean_files_labels(heard, model, device):
    # This device plays slowly, because its markers are placed by their arrival. Two trials are enough.
    count = 2 if device == "markers-on-unix-time" else 6
    trials = heard.wait("trial", decoder=f"/{device}", count=count)[:count]
    assert [trial["label"] for trial in trials] == labels_of(model, RUN)[:count]
    assert [trial["truth"] for trial in trials] == truths_of(RUN)[:count]


@pytest.mark.parametrize(
    ("device", "state", "reason"),
    [
        ("endless-everything-at-once", "decoding", "measured from arrival"),
        ("endless-everything-at-once", "decoding", "multiplied by 1e+06"),
        ("endless-future-stamps", "decoding", "lie in the future"),
        ("endless-markers-on-unix-time", "decoding", "another clock"),
        ("endless-no-c3", "decoding", "predicted from the other electrodes: FC3, C3."),
        ("no-left", "degraded", "no usable channel FC3, FC1, C3, C1, CP3, CP1."),
        ("endless-no-markers", "decoding", "no marker stream"),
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


def test_two_missing_electrodes_are_named_and_do_not_stop_the_labels(heard):
    assert heard.wait("prediction", has_label, decoder="/no-c3", count=300)
    assert heard.wait("status", says("predicted from"), "/endless-no-c3")[0]["failed_channels"] == ["FC3", "C3"]


def test_a_switch_is_sent_with_its_evidence(heard):
    command = heard.wait("command", decoder="/switch")[0]
    (same,) = heard.wait("prediction", lambda each: each["timestamp"] == command["timestamp"], "/switch")
    assert heard.wait("status", decoder="/switch")[0]["commands"] == ["switch"]
    assert (command["label"], same["active"]) == ("switch", "switch")
    assert same["label"] in ("left", "right")
    assert same["evidence"] == {"switch": command["confidence"]}
