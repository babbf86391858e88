"""Tests what is repaired in every format: channel names, markers, units, and columns that are not usable EEG."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import RolandicError, read_recording
from rolandic.eeg.channels import normalise_name
from rolandic.eeg.column_layout import lay_out
from rolandic.eeg.markers import normalise_marker
from tests.support import writers


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Fc5.", "FC5"),
        ("EEG C3-REF", "C3"),
        ("EEG:cz", "Cz"),
        ("C4..", "C4"),
        ("T3", "T7"),
        ("FPZ", "Fpz"),
        ("x1", "x1"),
    ],
)
def test_names(label, name):
    assert normalise_name(label) == name


def test_columns_are_sorted_into_eeg_eog_and_the_rest():
    layout = lay_out(["Sample Index", "C3", "c3", "", "Accel X", "EOG-left", "Trigger", "Right AUX", "Timestamp"])
    assert (layout.eeg, layout.eog) == ({"C3": 1, "C3-3": 2, "Ch4": 3}, {"EOG-left": 5})
    assert "appears again" in layout.warnings[0]


@pytest.mark.parametrize("marker", [2, 2.0, "2", "2.000000000000000", "S  2", "Stimulus/S  2", " 2\n"])
def test_one_marker_however_it_is_spelt(marker):
    assert normalise_marker(marker) == "2"


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
def test_a_false_unit_is_corrected_unless_overridden(run, tmp_path, factor):
    false = replace(run, signal=run.signal.astype(float) * factor)
    if factor > 1e3:
        path = writers.write_raw(false, tmp_path / "a_raw.fif")
    else:
        path = writers.write_xdf(false, tmp_path / "a.xdf")
    recording = read_recording(path)
    np.testing.assert_allclose(recording.signal, run.signal, atol=1e-3)
    assert "--unit overrides" in recording.warnings[0]
    assert "not that of EEG" in read_recording(path, unit="V" if factor > 1e3 else "uV").warnings[0]


def test_flat_railed_and_counting_columns_are_told(run, tmp_path):
    signal = run.signal.copy()
    signal[:, 0] = 0
    signal[:, 1] = 187_500
    signal[:, 2] = np.arange(len(signal)) % 256
    recording = read_recording(writers.write_raw(replace(run, signal=signal), tmp_path / "a_raw.fif"))
    assert recording.live_channels == run.channels[3:]
    assert len(recording.warnings) == 2


def test_a_last_cue_past_the_end_is_told(run, tmp_path):
    cut = replace(run, signal=run.signal[: run.sample_of(run.trials()[-1]) + 160], cues=run.cues[:-1])
    assert "runs past the end" in read_recording(writers.write_table(cut, tmp_path / "a.csv")).warnings[0]


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "a.edf"
    with path.open("wb") as file:
        file.truncate(9 * 2**30)
    with pytest.raises(RolandicError, match="the limit is 8 GiB"):
        read_recording(path)
