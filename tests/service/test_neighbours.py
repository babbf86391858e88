"""Which streams belong to a person, when several people's streams and several streams of one device are there."""

import shutil

import pytest

from rolandic import RolandicError, load_model
from rolandic.transport.lsl.discovery import DiscoveredStream
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import marker_outlet
from rolandic.transport.lsl.stream_selection import choose_markers, choose_signal, selector_of
from tests.support.live import Device, serving, unique, warns
from tests.support.processes import wait_for


@pytest.mark.slow
def test_a_neighbours_cues_are_not_taken_and_a_guess_gives_way(model_file, run, broker, subscriber, tmp_path):
    path = shutil.copy(model_file, tmp_path / "m.rolandic")
    lab = unique("lab")
    name = f"{lab}-seat-1"
    neighbour = marker_outlet(f"{lab}-seat-2-markers")

    def cue(markers, text, count):
        """Send a marker, and return the truth of the trial that it opens, which is the ``count``-th."""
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


def found(name, kind="EEG", source="", host="here"):
    """Return a stream as discovery would describe it."""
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
    eeg = found("Muse")
    assert choose_signal([found("Muse", "ACC"), eeg, found("Muse", "PPG")], None) == eeg
