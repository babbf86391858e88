"""Several people's streams, and several streams of one device."""

import shutil
from contextlib import ExitStack

import numpy as np
import pytest

from rolandic import RolandicError, load_model
from rolandic.transport.lsl.discovery import DiscoveredStream
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet
from rolandic.transport.lsl.stream_selection import choose_markers, choose_signal, selector_of
from tests.support.live import Device, has_label, says, serving, unique, warns
from tests.support.makers import Playing, Stream
from tests.support.processes import wait_for


def test_a_neighbours_cues_are_not_taken_and_a_guess_gives_way(model_file, run, broker, subscriber, tmp_path):
    path = shutil.copy(model_file, tmp_path / "m.rolandic")
    lab = unique("lab")
    name = f"{lab}-seat-1"
    neighbour = marker_outlet(f"{lab}-seat-2-markers")

    def cue(markers, text, count):
        wait_for(markers.have_consumers)
        markers.push_sample([text])
        return subscriber.wait("trial", count=count)[-1]["truth"]

    with serving(path, "--stream", name, "--broker", broker.url, "--learn") as service:
        with Device(name, run, loop=True, markers=None):
            subscriber.wait("status", warns(f"no marker stream of {name} (there are: {lab}-seat-2-markers)"))
            stranger = marker_outlet("bob-markers")
            subscriber.wait("status", warns("bob-markers, which is a guess"))
            assert cue(stranger, "left", 1) == "left"
            own = marker_outlet(f"{name}-markers")
            subscriber.wait("status", lambda status: status["markers"] == f"{name}-markers" and not status["warnings"])
            stranger.push_sample(["left"])
            assert cue(own, "right", 2) == "right" and not neighbour.have_consumers()
            subscriber.wait("prediction", after=local_clock(), count=60)
        assert service.stop() == 0
    assert len(subscriber.of("trial")) == 2
    assert load_model(tmp_path / "m-learned.rolandic").manifest.learned_trials == 1


@pytest.mark.parametrize("shared", ["name", "source"])
def test_the_eeg_is_found_again_among_the_streams_of_its_device(model_file, run, broker, subscriber, shared):
    key = unique("device")
    rows = np.tile(run.signal, (10, 1))

    def stream(kind):
        name, source = (key, unique(kind)) if shared == "name" else (f"{key}_{kind}", key)
        return Stream(name, kind, 160, rows if kind == "EEG" else rows * 0, source, run.channels, is_awaited=False)

    with serving(model_file, "--stream", key, "--broker", broker.url), Playing([stream("ACC"), stream("GYR")], 2):
        for _ in range(2):
            with Playing([stream("EEG")], 2):
                subscriber.wait("prediction", has_label, after=local_clock(), count=5)
            subscriber.wait("status", says("", "waiting"), after=local_clock())
        assert subscriber.of("status")[-1]["counters"]["stream_connections"] == 2


def test_a_namesake_that_was_there_beside_it_is_another_person(model_file, run, broker, subscriber):
    name = unique("headset")
    options = {"loop": True, "markers": None, "speed": 2}
    with serving(model_file, "--stream", name, "--broker", broker.url), ExitStack() as stack:
        with Device(name, run, **options):
            subscriber.wait("prediction", has_label)
            stack.enter_context(Device(name, run, **options))
            subscriber.wait("status", after=local_clock(), count=6)
        gone = subscriber.wait("status", says("was there beside it", "waiting"))[0]["_arrival"]
        subscriber.wait("status", after=gone, count=2)
        assert not subscriber.of("prediction", after=gone)
        with Device(name, run, **options):
            assert subscriber.wait("prediction", has_label, after=gone)


def found(name, kind="EEG", source="", host="here"):
    is_text = kind == "Markers"
    return DiscoveredStream(name, kind, 8, 0 if is_text else 250, is_text, host, source, unique("uid"))


@pytest.mark.parametrize(
    ("signal", "others", "chosen", "is_guess"),
    [
        (found("openvibeSignal", "signal"), [found("openvibeMarkers", "Markers"), found("x", "Markers")], 0, False),
        (found("a_EEG"), [found("PsychoPy", "Markers"), found("markers_a", "Markers")], 1, False),
        (found("a"), [found("a-markers", "Markers", host="there"), found("a-markers", "Markers")], 1, False),
        (found("obci_eeg1", source="gui"), [found("obci_eeg2", "Markers", "gui")], 0, False),
        (found("obci_eeg1", source="gui"), [found("obci_eeg2", "Markers", "gui"), found("x", "Markers")], 0, True),
        (found("a"), [found("PsychoPyMarkers", "Markers")], 0, True),
        (found("a"), [found("cues", "Markers", "b"), found("b", source="b")], None, False),
        (found("a"), [found("a-markers", "Markers", host="there"), found("a", host="there")], None, False),
        (found("a"), [found("bob-markers", "Markers")], None, False),
        (found("a"), [found("a-commands", "Markers", "rolandic-output-1")], None, False),
    ],
)
def test_which_markers_are_ours(signal, others, chosen, is_guess):
    if chosen is None:
        with pytest.raises(RolandicError, match="no marker stream"):
            choose_markers([signal, *others], signal, ["bob"])
    else:
        choice = choose_markers([signal, *others], signal, ["bob"])
        assert (choice.stream, bool(choice.doubt)) == (others[chosen], is_guess)


def test_any_stream_can_be_named():
    streams = [found("obci", source="gui", host=host) for host in "ab"] + [found("x", source=each) for each in "12"]
    assert [selector_of(each, streams) for each in streams] == ["obci@a", "obci@b", "1", "2"]
    assert choose_signal([found("Muse", "ACC"), eeg := found("Muse"), found("Muse", "PPG")], None) == eeg
