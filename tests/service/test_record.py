"""`rolandic record` on a real stream: what its file holds after a clean end, a kill and a full disk."""

import sys

import mne
import numpy as np
import psutil
import pytest

from rolandic import read_recording
from tests.support.live import Device, unique
from tests.support.processes import ROLANDIC, Child, wait_for


def assert_is_the_start_of(run, path):
    """Check that MNE reads the file as the run's first samples, with at least three of its cues."""
    raw = mne.io.read_raw_brainvision(path, verbose="ERROR")
    np.testing.assert_allclose(raw.get_data().T * 1e6, run.signal[: raw.n_times], atol=1e-3)
    found = [(round(each["onset"] * 160), each["description"]) for each in raw.annotations]
    assert len(found) >= 3
    assert found == [(run.sample_of(cue), f"Comment/{cue.marker}") for cue in run.cues[: len(found)]]


@pytest.mark.slow
def test_a_recording_killed_with_sigkill_opens_in_mne(run, tmp_path):
    name = unique("headset")
    path = tmp_path / "session.vhdr"
    with Device(name, run), Child(*ROLANDIC, "record", "--stream", name, "-o", path) as recorder:
        recorder.wait_for("Recording")
        wait_for(lambda: "Mk4" in path.with_suffix(".vmrk").read_text())
        recorder.process.kill()
    assert_is_the_start_of(run, path)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit the files of another process")
@pytest.mark.slow
def test_a_full_disk_ends_the_recording_and_keeps_it(run, tmp_path):
    name = unique("headset")
    path = tmp_path / "session.vhdr"
    with Child(*ROLANDIC, "record", "--stream", name, "-o", path) as recorder:
        recorder.wait_for("Waiting")
        psutil.Process(recorder.process.pid).rlimit(psutil.RLIMIT_FSIZE, (300_001, 300_001))
        with Device(name, run):
            assert recorder.process.wait(60) == 2
        assert "Cannot write" in recorder.output
    assert_is_the_start_of(run, path)


def test_a_recording_of_fixed_length_reads_back_with_its_classes(run, tmp_path):
    name = unique("headset")
    path = tmp_path / "session.vhdr"
    flags = ["--stream", name, "--duration", "20", "--classes", "2=left,3=right"]
    with Device(name, run, markers="int"), Child(*ROLANDIC, "record", *flags, "-o", path) as recorder:
        assert recorder.process.wait(60) == 0
    recording = read_recording(path)
    assert recording.channels == run.channels and recording.duration_s >= 20
    assert [(cue.onset_s, cue.marker) for cue in recording.trials()[:2]] == [
        (c.onset_s, c.marker) for c in run.trials()[:2]
    ]
