"""Which column is which electrode, and what a marker stream means: the same code for files and streams."""

import mne
import msgspec
import numpy as np
import pytest

from rolandic import RolandicError
from rolandic.eeg.caps import CAPS
from rolandic.eeg.channels import SENSORIMOTOR, motor_side
from rolandic.eeg.marker_streams import MarkerReader
from rolandic.eeg.source_options import Clues, Corrections, Declared, SourceOptions
from rolandic.eeg.triggers import TriggerReader


def banks(count):
    """Return BioSemi's labels for so many leads: A1 to A32, B1 and so on."""
    return tuple(f"{'ABCDEFGH'[number // 32]}{number % 32 + 1}" for number in range(count))


def settle(labels, options=None, rate_hz=250.0, **clues):
    """Return the corrections and the layout for a source with these labels."""
    return (options or SourceOptions()).settle(Declared(tuple(labels), rate_hz), Clues(**clues))


def named(labels, names):
    """Return the EEG columns of a source with these labels, under ``--channel-names``."""
    return settle(labels, SourceOptions.parse(channel_names=names))[1].eeg


def directions(cap):
    """Return each electrode of one of MNE's caps as a unit vector from the centre of the head."""
    places = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    return {name: place / np.linalg.norm(place) for name, place in places.items()}


@pytest.mark.parametrize("size", [16, 32, 64, 128, 160, 256])
def test_biosemis_caps_are_those_that_mne_knows(size):
    layout = settle(("Trig1", *banks(size), "EX1", "EX2"))[1]
    sites = directions(f"biosemi{size}")
    assert list(layout.eeg.values()) == list(range(1, size + 1)) and layout.triggers == {"Trig1": 0}
    assert tuple(layout.eeg) == CAPS[f"biosemi{size}"] and "standard cap" in layout.warnings[0]
    if size <= 64:
        assert list(layout.eeg) == list(sites)
        return
    for name in SENSORIMOTOR:
        closeness = np.array(list(sites.values())) @ directions("biosemi64")[name]
        assert closeness[layout.eeg[name] - 1] >= max(closeness.max() - 1e-9, np.cos(np.radians(9)))


def test_bank_numbers_never_pass_for_electrodes_but_can_be_asked_for():
    assert not any(map(motor_side, settle(banks(96))[1].eeg))
    assert settle(banks(128), SourceOptions.parse(channels="D19,B22"))[1].eeg["D19"] == 114
    assert settle(banks(128), SourceOptions.parse(channels="C3,C4"))[1].eeg["C3"] == 114
    assert settle(["A1", "A2", "C3", "C4", "F3", "F4"])[1].eeg["C3"] == 2


@pytest.mark.parametrize(
    ("labels", "names", "columns"),
    [
        (["Trig1", "A1", "A2", "A3", "A4"], "C3,C4", {"C3": 1, "C4": 2}),
        (["Trig1", "A1", "A2", "A3", "A4"], "Trig,C3,C4", {"C3": 1, "C4": 2}),
        (["Trig1", "A1", "A2", "A3", "A4"], "skip,C3,C4", {"C3": 1, "C4": 2}),
        (["Timestamp", "Counter", "", "Marker", ""], "a,b", {"a": 2, "b": 4}),
        (["", "", ""], "C3,aux,C4", {"C3": 0, "C4": 2}),
        (["Counter", "TP9", "TP10", "Right AUX"], "TP9,TP10,C3", {"TP9": 1, "TP10": 2, "C3": 3}),
        (["x", "y", "time"], "C3,Cz,C4", {"C3": 0, "Cz": 1, "C4": 2}),
    ],
)
def test_names_go_to_electrodes_only(labels, names, columns):
    assert named(labels, names) == columns


def test_a_cap_can_be_named_and_too_many_names_are_refused():
    assert named(("Trig1", *banks(256)), "BioSemi64")["C3"] == 13
    with pytest.raises(RolandicError, match="gives 3 names, but the source has 2 electrodes"):
        named(["Trig1", "", "", "Counter"], "C3,Cz,C4")


def test_a_unicorn_is_known_whole_or_split_and_no_other_device_is_taken_for_one():
    assert tuple(settle([""] * 17, stream_type="Data")[1].eeg) == CAPS["unicorn"]
    assert tuple(settle([""] * 8, stream_type="EEG", source_id="UN-2019.02.90")[1].eeg) == CAPS["unicorn"]
    assert len(settle([""] * 17, stream_type="EEG")[1].eeg) == len(settle([""] * 17, rate_hz=125.0)[1].eeg) == 17


def test_remembered_names_follow_the_electrodes_to_a_source_without_the_counter():
    learned, _ = settle(["index", "", ""], SourceOptions.parse(channel_names="C3,C4"))
    options = SourceOptions().remembering(learned, ["C3", "C4"])
    assert settle(["", ""], options)[1].eeg == {"C3": 0, "C4": 1}
    assert settle(["index", "", ""], options)[1].eeg == {"C3": 1, "C4": 2}


@pytest.mark.parametrize(
    ("labels", "names", "channels", "columns"),
    [
        (("Trig1", *banks(32)), ["Fp1", "C3", "C4"], ["C3", "C4"], [1, 2]),
        (("Trig1", *banks(128)), [], ["C3", "C4"], [67, 68]),
        (("Trig1", *banks(32), "EX1"), [], ["A1", "A8", "EX1"], [1, 8, 33]),
        ([""] * 17, [], ["Ch2", "Ch9"], [1, 8]),
        (["Interpolate", "C3", "HardwareMarker"], [], ["C3", "HardwareMarker"], [1, 2]),
    ],
)
def test_a_model_of_the_first_release_reads_the_columns_that_it_was_trained_on(labels, names, channels, columns):
    stored = msgspec.convert({"channel_names": names, "overrode": {"labels": labels, "rate_hz": 250}}, Corrections)
    layout = settle(labels, SourceOptions().remembering(stored, channels), stream_type="Data")[1]
    assert [layout.eeg[name] for name in channels] == columns


def markers_of(times_s, values, labels=("",), chunk=1, **options):
    """Return the markers that a `MarkerReader` finds in a stream, which it is given in chunks of this size."""
    reader = MarkerReader(labels, **options)
    rows = np.reshape(values, (len(values), -1)).tolist()
    found = []
    for start in range(0, len(rows), chunk):
        found += reader.read(times_s[start : start + chunk], rows[start : start + chunk])
    return sorted(found + reader.flush())


@pytest.mark.parametrize("chunk", [1, 7, 1000])
@pytest.mark.parametrize("held", [1, 200])
def test_only_the_changes_of_a_marker_for_every_sample_count(chunk, held):
    values = np.zeros(1000)
    values[3 : 3 + held] = 2
    values[500 : 500 + held] = 2
    assert markers_of(np.arange(1000) / 250, values, chunk=chunk) == [(3 / 250, "2"), (2.0, "2")]


def test_zeros_and_repeats_of_a_sparse_stream_are_kept():
    times_s = [0, 4, 8, 8.2, 8.4, 8.401, 12]
    values = [0, 0, 1, 1, 1, 0, 0]
    assert markers_of(times_s, values) == list(zip(times_s, map(str, values), strict=True))


@pytest.mark.parametrize("labels", [("MarkerTime", "MarkerValue", "CurrentTime"), ("", "", "")])
def test_emotivs_marker_is_its_middle_number_at_its_own_time(labels):
    assert markers_of([10.0], [[1.7e9, 2, 1.7e9 + 0.25]], labels) == [(9.75, "2")]


@pytest.mark.parametrize("chunk", [1, 4, 100])
def test_a_trigger_channel_gives_each_cue_once_and_noise_gives_none(chunk):
    codes = np.array([5, 5, 0, 1, 1, np.nan, 1, 1, 2, 0, 0, 2, 2.0])
    samples = np.column_stack([codes + 0x190000, np.arange(13) * 7 + 0.5])
    reader = TriggerReader({"Trig1": 0, "Event": 1})
    found = []
    for start in range(0, 13, chunk):
        found += [(start + row, text) for row, text in reader.read(samples[start : start + chunk])]
    assert found == [(3, "1"), (8, "2"), (11, "2")]


@pytest.mark.parametrize("chunk", [1, 2, 3, 100])
def test_a_live_triggers_bits_settle_into_one_cue_whatever_the_chunks(chunk):
    codes = np.array([0, 0, 1, 3, 3, 3, 2, 0, 0, 1, 0, 0, 1, 3, 7, 7, 6, 4, 4, 0, 0.0])
    reader = TriggerReader({"Status": 0})
    found = []
    for start in range(0, len(codes), chunk):
        found += [(start + row, text) for row, text in reader.read(codes[start : start + chunk, None])]
    assert found == [(2, "3"), (9, "1"), (12, "7"), (16, "4")]
