"""Tests that it makes no difference which of the two readers of EDF, edfio or MNE, takes a file."""

from datetime import time

import edfio
import numpy as np
import pytest

from rolandic.eeg.source_options import SourceOptions
from rolandic.recordings.formats import edf, through_mne

CUE = edfio.EdfAnnotation(1.25, 2.0, "left")


def write(path, annotations=(CUE,), labels=("C3", "C4"), units=("uV", "uV"), rates=(100, 100), **header):
    """Write ten seconds of noise as EDF."""
    random = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(500 + 20 * random.normal(size=10 * rate), rate, label=label, physical_dimension=unit)
        for label, unit, rate in zip(labels, units, rates, strict=True)
    ]
    edfio.Edf(signals, annotations=annotations, **header).write(path)
    return path


def assert_read_as_by_mne(path):
    ours = edf.read(path, SourceOptions())
    theirs = through_mne.read(path, SourceOptions())
    np.testing.assert_allclose(ours.signal, theirs.signal, rtol=1e-6, atol=1e-4)
    for name in ("labels", "rate_hz", "unit", "types", "warnings"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert rounded_events(ours) == rounded_events(theirs)


def rounded_events(contents):
    return [(round(event.sample, 3), event.marker, round(event.samples, 3)) for event in contents.events]


# The arguments of `write` for files that edfio reads, and then for those that must go to MNE.
PLAIN = {
    "usual": {},
    "without annotations": {"annotations": None},
    "millivolts": {"units": ("mV", "mV")},
    "volts": {"units": ("V", "V")},
    "starts within a second": {"starttime": time(9, 0, 0, 250_000)},
    "short records": {"data_record_duration": 0.2},
    "cues at once": {"annotations": [CUE, edfio.EdfAnnotation(1.25, None, "Übung"), CUE._replace(text="A")]},
}
ODD = {
    "two rates": {"rates": (100, 50)},
    "two units": {"units": ("uV", "mV")},
    "no unit": {"units": ("", "")},
    "a label twice": {"labels": ("C3", "C3")},
    "stimulus channel": {"labels": ("C3", "Status")},
    "cue past the end": {"annotations": [CUE._replace(onset=9.0)]},
    "cue outside": {"annotations": [CUE._replace(onset=19.0)]},
    "cue of one channel": {"annotations": [CUE._replace(text="left@@C3")]},
}


@pytest.mark.parametrize("case", PLAIN | ODD)
def test_written_files(tmp_path, case):
    path = write(tmp_path / "a.edf", **(PLAIN | ODD)[case])
    assert (edf.read_plain(path) is not None) == (case in PLAIN)
    assert_read_as_by_mne(path)


def test_a_cue_in_the_place_of_a_records_time_is_kept(tmp_path):
    path = write(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"+3\x14\x14\x00\x00", b"+3\x14X\x14\x00"))
    assert [event.marker for event in edf.read(path, SourceOptions()).events] == ["left", "X"]


@pytest.mark.slow
def test_physionet(data):
    for path in sorted(data.glob("physionet/*/*R04.edf")):
        assert edf.read_plain(path)
        assert_read_as_by_mne(path)
