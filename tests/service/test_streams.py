"""Streams that die, hang, return and have namesakes, over real LSL.

Each scenario spends most of its time waiting for discovery or for a silence. So they all run at once, each on a
thread and with a decoder of its own, against one service.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pytest

from rolandic import load_model, save_model
from rolandic.eeg.source_options import Corrections
from rolandic.recordings.recording import Recording
from rolandic.service.round_robin import FEWEST_DECODERS
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet
from tests.support.live import Device, has_label, lab_config, says, serving, unique, warns
from tests.support.makers import Playing, Stream
from tests.support.processes import Child, Mosquitto, Subscriber, wait_for
from tests.support.requirements import require

pytestmark = pytest.mark.xdist_group("streams")


@dataclass
class Seat:
    """One decoder of the shared service: its stream's name, its model file, and a subscriber to its topics alone."""

    name: str
    model_file: Path
    heard: Subscriber
    service: Child
    run: Recording

    def device(self, run=None, **options):
        """Return a device that sends on this decoder's stream for ever, without markers unless told otherwise."""
        return Device(self.name, run or self.run, **{"loop": True, "markers": None, "speed": 3} | options)

    def labels_flow(self):
        """Wait for ten labelled predictions on samples that are yet to be sent."""
        now = local_clock()
        self.heard.wait("prediction", lambda each: each["label"] and each["timestamp"] > now, count=10, after=now)


def an_outlet_dies_returns_changed_and_hangs(seat):
    run = seat.run
    with seat.device():
        seat.labels_flow()
    seat.heard.wait("status", says("", "waiting"), after=local_clock())
    # Up to a quarter of the 21 electrodes would be predicted from the others, so six are left out.
    with seat.device(run.keeping(run.channels[6:])):
        seat.heard.wait("status", says("no usable channel FC5, FC3, FC1, FCz, FC2, FC4.", "degraded"))
    with seat.device(run.keeping(run.channels[::-1])) as hanging:
        seat.labels_flow()
        hanging.fall_silent()
        seat.heard.wait("status", says("is silent", "degraded"), after=local_clock())
        with seat.device():
            seat.labels_flow()


def a_marker_stream_appears_later(seat):
    with seat.device():
        seat.labels_flow()
        markers = marker_outlet(f"{seat.name}-markers")
        wait_for(markers.have_consumers)
        markers.push_sample(["cue"])
        (trial,) = seat.heard.wait("trial")
    assert trial["truth"] is None


def the_eeg_is_found_again_among_the_streams_of_its_device(seat, shared):
    """The device's EEG and motion streams have either their name or their source id in common."""
    rows = np.tile(seat.run.signal, (10, 1))

    def stream(kind):
        name = seat.name if shared == "name" else f"{seat.name}_{kind}"
        source = unique(kind) if shared == "name" else seat.name
        values = rows if kind == "EEG" else rows * 0
        return Stream(name, kind, 160, values, source, seat.run.channels, is_awaited=False)

    with Playing([stream("ACC"), stream("GYR")], 2):
        for _ in range(2):
            with Playing([stream("EEG")], 2):
                seat.heard.wait("prediction", has_label, after=local_clock(), count=5)
            seat.heard.wait("status", says("", "waiting"), after=local_clock())
        assert seat.heard.of("status")[-1]["counters"]["stream_connections"] == 2


def a_namesake_that_was_there_beside_it_is_another_person(seat):
    heard = seat.heard
    with ExitStack() as stack:
        with seat.device():
            heard.wait("prediction", has_label)
            stack.enter_context(seat.device())
            # Statuses come once a second. In that time the service's discovery sees both streams.
            heard.wait("status", after=local_clock(), count=6)
        gone_at = heard.wait("status", says("was there beside it", "waiting"))[0]["_arrival"]
        heard.wait("status", after=gone_at, count=2)
        assert not heard.of("prediction", after=gone_at)
        with seat.device():
            assert heard.wait("prediction", has_label, after=gone_at)


def a_motion_sensor_is_not_decoded(seat):
    with Playing([Stream(seat.name, "ACC", 160, seat.run.signal, labels=seat.run.channels)]):
        seat.heard.wait("status", says("of type ACC, not EEG", "waiting"))
    assert not seat.heard.of("prediction")


def remembering(model, names, unit):
    """Return the model as if it had been trained with these channel names and this unit as options."""
    corrections = Corrections(names, unit=unit, names_every_column=False)
    return replace(model, manifest=msgspec.structs.replace(model.manifest, corrections=corrections))


def a_new_model_reads_the_stream_by_its_own_names_and_unit(seat):
    heard = seat.heard
    with seat.device(labels=[""] * 21, unit="", markers="text", speed=20):
        # The service started with a model that has left and right reversed, and the wrong unit.
        heard.wait("status", warns("Read in mV"))
        before = heard.wait("trial", has_label, count=4)
        save_model(remembering(load_model(seat.model_file), seat.run.channels, None), seat.model_file)
        seat.service.wait_for("Now decoding with the new")
        swapped_at = local_clock()
        after = heard.wait("trial", lambda trial: trial["label"] and trial["onset"] > swapped_at, count=6)
        # The subscriber may be behind, so the status is the first that was sent after those trials.
        status = heard.wait("status", after=after[-1]["_arrival"])[0]
    assert not warns("Read in")(status)
    assert not any(trial["label"] == trial["truth"] for trial in before)
    assert all(trial["label"] == trial["truth"] for trial in after)


SCENARIOS = {
    "dies_returns_changed_and_hangs": an_outlet_dies_returns_changed_and_hangs,
    "markers_appear_later": a_marker_stream_appears_later,
    "found_again_by_name": partial(the_eeg_is_found_again_among_the_streams_of_its_device, shared="name"),
    "found_again_by_source": partial(the_eeg_is_found_again_among_the_streams_of_its_device, shared="source"),
    "namesake": a_namesake_that_was_there_beside_it_is_another_person,
    "motion_sensor": a_motion_sensor_is_not_decoded,
    "new_names_and_unit": a_new_model_reads_the_stream_by_its_own_names_and_unit,
}


@pytest.fixture(scope="module")
def outcomes(model, model_file, run, tmp_path_factory, pytestconfig):
    """Run every scenario to its end, and return each one's future."""
    require(pytestconfig, "mosquitto")
    assert len(SCENARIOS) < FEWEST_DECODERS, "these scenarios are for decoders on threads"
    folder = tmp_path_factory.mktemp("streams")
    model_files = dict.fromkeys(SCENARIOS, model_file) | {"new_names_and_unit": folder / "swapped.rolandic"}
    save_model(remembering(model, run.channels[::-1], "mV"), model_files["new_names_and_unit"])
    decoders = {key: {"stream": unique(key), "model": str(model_files[key])} for key in SCENARIOS}
    config = lab_config(folder / "lab.toml", model_file, **decoders)
    futures = {}
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        service = stack.enter_context(serving("--config", config, "--broker", broker.url))
        subscribers = {key: stack.enter_context(Subscriber(broker.port, f"rolandic/{key}/#")) for key in SCENARIOS}
        with ThreadPoolExecutor(len(SCENARIOS)) as pool:
            for key, scenario in SCENARIOS.items():
                seat = Seat(decoders[key]["stream"], model_files[key], subscribers[key], service, run)
                futures[key] = pool.submit(scenario, seat)
    return futures


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_scenario(outcomes, scenario):
    """Raise whatever the scenario raised on its thread."""
    outcomes[scenario].result()
