"""Streams as their makers' programs send them, all in one lab, over real LSL."""

from contextlib import ExitStack

import numpy as np
import pytest

from rolandic import load_model, read_recording, save_model, train
from rolandic.recordings.simulated import simulate
from tests.support.decisions import labels_of, truths_of
from tests.support.live import lab_config, says, serving, warns
from tests.support.makers import CYTON, MAKERS, UNICORN, Playing, Rig, openbci_gui
from tests.support.processes import ROLANDIC, Child, Mosquitto, Subscriber
from tests.support.requirements import require

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("makers")]


def counter_first():
    """Return the rig of a script that sends all that its board gives, unlabelled, with the sample counter first."""
    rig = openbci_gui()
    eeg = rig.streams[0]
    markers = rig.streams[2]
    eeg.rows = np.column_stack([np.arange(len(eeg.rows)) % 256, eeg.rows])
    eeg.source = "script"
    markers.name = f"{eeg.name}-markers"
    markers.source = "script-markers"
    markers.rate_hz = 0
    markers.times_s = np.arange(len(markers.rows)) / 250
    return Rig(rig.run, [eeg, markers], rig.options)


RIGS = MAKERS | {"counter_first": counter_first}


@pytest.fixture(scope="module")
def models(model_file, tmp_path_factory):
    """A model file for each maker, trained on that maker's electrodes."""
    folder = tmp_path_factory.mktemp("makers")
    files = dict.fromkeys(RIGS, model_file)
    for makers, channels in [(["unicorn"], UNICORN), (["openbci_gui", "counter_first"], CYTON)]:
        path = folder / f"{makers[0]}.rolandic"
        save_model(train(simulate(1, 16, channels=channels)), path)
        files |= dict.fromkeys(makers, path)
    return files


@pytest.fixture(scope="module")
def served(models, tmp_path_factory, pytestconfig):
    """Play every rig to its end into one service, and return the rigs and a subscriber that has heard it all."""
    require(pytestconfig, "mosquitto")
    rigs = {maker: make() for maker, make in RIGS.items()}
    decoders = {maker: {"stream": rig.name, "model": str(models[maker]), **rig.options} for maker, rig in rigs.items()}
    decoders["no-classes"] = {"stream": rigs["biosemi"].name}
    config = lab_config(tmp_path_factory.mktemp("lab") / "lab.toml", models["biosemi"], **decoders)
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto())
        subscriber = stack.enter_context(Subscriber(broker.port))
        for rig in rigs.values():
            stack.enter_context(Playing(rig.streams, speed=5))
        stack.enter_context(serving("--config", config, "--broker", broker.url))
        for maker in decoders:
            subscriber.wait("status", says("is silent"), f"/{maker}", after=0)
            subscriber.wait("prediction", decoder=f"/{maker}", count=450)
    return rigs, subscriber


@pytest.mark.parametrize("maker", RIGS)
def test_a_makers_stream_gives_the_clean_files_labels(served, models, maker):
    rigs, heard = served
    run = rigs[maker].run
    trials = heard.of("trial", f"/{maker}")
    assert [trial["truth"] for trial in trials] == truths_of(run)
    assert [trial["label"] for trial in trials] == labels_of(load_model(models[maker]), run)
    assert not any(map(warns("arker"), heard.of("status", f"/{maker}")[-3:]))


@pytest.mark.parametrize(
    ("decoder", "warning"),
    [
        ("no-classes", "Markers arrive, but none opens a trial: 1, 2"),
        ("biosemi", "taken as BioSemi's standard cap of 64"),
        ("unicorn", "taken as a Unicorn's"),
        ("counter_first", "Left out as counters or clocks: Ch1"),
    ],
)
def test_status_tells_what_was_guessed_and_which_markers_mean_nothing(served, decoder, warning):
    assert any(map(warns(warning), served[1].of("status", f"/{decoder}")))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Record every rig with `rolandic record`, and return each one's clean run and its recording."""
    rigs = {maker: make() for maker, make in RIGS.items()}
    folder = tmp_path_factory.mktemp("recorded")
    with ExitStack() as stack:
        recorders = []
        for maker, rig in rigs.items():
            stack.enter_context(Playing(rig.streams))
            flags = ["--stream", rig.name, "--duration", "51.5", "-o", folder / f"{maker}.vhdr", *rig.flags]
            recorders.append(stack.enter_context(Child(*ROLANDIC, "record", *flags)))
        assert [each.process.wait(90) for each in recorders] == [0] * len(rigs), [each.output for each in recorders]
    return {maker: (rig.run, read_recording(folder / f"{maker}.vhdr")) for maker, rig in rigs.items()}


@pytest.mark.parametrize("maker", RIGS)
def test_a_recording_of_a_makers_stream_is_the_clean_file(recorded, models, maker):
    run, recording = recorded[maker]
    model = load_model(models[maker])
    assert recording.channels == run.channels
    assert [(cue.onset_s, recording.announce(cue)) for cue in recording.trials()] == [
        (cue.onset_s, cue.marker) for cue in run.trials()
    ]
    assert "0" not in recording.marker_counts()
    assert labels_of(model, recording) == labels_of(model, run)
