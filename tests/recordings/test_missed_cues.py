"""Tests that cues are neither invented nor lost without a word."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

from rolandic import RolandicError, read_recording
from rolandic.recordings.recording import Cue
from tests.recordings.helpers import NUMBERED, codes_of, columns_of, warnings_of
from tests.support.decisions import truths_of
from tests.support.writers import XdfStream, as_raw, write_columns, write_edf, write_events, write_streams

# How the code 3 looks when its two bits do not change together.
SETTLING = {"rising": [1, 3, 3, 3, 3], "falling": [3, 3, 3, 3, 1], "both": [2, 3, 3, 3, 1], "short": [1, 3, 2, 0, 0]}


def advice_in(recording, option):
    """Return the value that a recording's warnings offer for an option."""
    (warning,) = (each for each in recording.warnings if option in each)
    return shlex.split(warning.split(option)[1])[0]


@pytest.mark.parametrize(
    ("edge", "name"),
    [("rising", "a.bdf"), ("falling", "a.bdf"), ("both", "a.csv"), ("both", "a.xdf"), ("short", "a.bdf")],
)
def test_bits_that_settle_a_sample_apart_are_one_cue(clean, decodes, tmp_path, edge, name):
    trigger = np.zeros(20_000, int)
    for cue in clean.cues:
        trigger[clean.sample_of(cue) :][:5] = SETTLING[edge] if cue.marker == "right" else 1
    path = tmp_path / name
    if name == "a.bdf":
        write_edf(replace(clean, cues=()), path, [("Status", "", 160, trigger)])
    elif name == "a.csv":
        write_columns(path, columns_of(clean) | {"TRIG": trigger})
    else:
        markers = XdfStream.eeg(clean, "codes", type="Markers", rows=trigger[:, None], labels=(), format="int32")
        write_streams(path, XdfStream.eeg(clean), markers)
    recording = read_recording(path, classes="1=left,3=right")
    decodes(recording)
    assert [recording.sample_of(cue) for cue in recording.cues] == [clean.sample_of(cue) for cue in clean.cues]


def test_single_sample_markers_in_a_row_are_kept_and_a_clash_is_told(clean, tmp_path):
    codes = codes_of(clean)
    codes[clean.sample_of(clean.cues[0]) + 1] = 4
    recording = read_recording(write_columns(tmp_path / "a.csv", columns_of(clean) | {"marker": codes}), classes="1,4")
    assert recording.marker_counts() == {"1": 7, "2": 8, "4": 1} and "within 50 ms" in warnings_of(recording)


@pytest.mark.parametrize("spell", ["{}.", "'{}'", "{}t", "cue_{}"])
def test_near_misses_are_named_with_a_line_that_takes_them_in(clean, tmp_path, spell):
    markers = [spell.format(cue.marker) if number % 4 == 0 else cue.marker for number, cue in enumerate(clean.cues)]
    path = write_edf(replace(clean, cues=()), tmp_path / "sub-01_task-mi_eeg.edf")
    write_events(path, onset=[cue.onset_s for cue in clean.cues], trial_type=markers)
    recording = read_recording(path)
    assert len(recording.trials()) == 11
    assert all(repr(spell.format(name)) in warnings_of(recording) for name in ("left", "right"))
    assert truths_of(read_recording(path, classes=advice_in(recording, "--classes"))) == truths_of(clean)


@pytest.mark.parametrize(
    ("marker", "classes", "is_near"),
    [
        ("lfet", None, True),
        ("Rigt", None, True),
        ("cue-A", "cue_a=left", True),
        ("test", None, False),
        ("class3", "class1=left,class2=right", False),
        ("-1", "1=left", False),
    ],
)
def test_what_counts_as_a_near_miss(run, marker, classes, is_near):
    raw = as_raw(replace(run, cues=(*run.cues, Cue(0.2, marker))))
    assert ("nearly match" in warnings_of(read_recording(raw, classes=classes))) == is_near


def test_a_column_without_a_title_that_starts_late_is_named(clean, decodes, tmp_path):
    path = write_columns(tmp_path / "a.csv", columns_of(clean) | {"": codes_of(clean)})
    lines = path.read_text().splitlines()
    path.write_text("\n".join([line.rpartition(",")[0] for line in lines[:13]] + lines[13:]))
    recording = read_recording(path, classes=NUMBERED)
    assert len(recording.warnings) == 1 and "column 23 looks like cues" in recording.warnings[0]
    decodes(read_recording(path, classes=NUMBERED, marker_column=advice_in(recording, "--marker-column")))


def test_a_column_without_a_title_that_only_the_cues_rows_have_is_named(clean, decodes, tmp_path):
    path = write_columns(tmp_path / "a.csv", columns_of(clean) | {"": [code or "" for code in codes_of(clean)]})
    path.write_text(path.read_text().replace(",\n", "\n"))
    with pytest.raises(RolandicError, match="--marker-column 23"):
        read_recording(path)
    decodes(read_recording(path, classes=NUMBERED, marker_column="23"))


@pytest.mark.parametrize("name", ["a.csv", "a.edf"])
def test_a_column_of_codes_under_any_name_is_named_and_a_batterys_is_not(clean, decodes, tmp_path, name):
    others = {"Side": codes_of(clean, 8), "Battery": 90 + np.arange(20_000) // 2000 % 2}
    if name == "a.csv":
        path = write_columns(tmp_path / name, columns_of(clean) | others)
    else:
        path = write_edf(replace(clean, cues=()), tmp_path / name, [(n, "uV", 160, v) for n, v in others.items()])
    recording = read_recording(path)
    assert "1 (7×), 2 (8×)" in warnings_of(recording)
    decodes(read_recording(path, classes=NUMBERED, marker_column=advice_in(recording, "--marker-column")))


def test_a_class_in_the_value_of_one_trial_type_is_listed(cli, clean, decodes, tmp_path):
    path = write_edf(replace(clean, cues=()), tmp_path / "sub-01_task-mi_eeg.edf")
    write_events(
        path,
        onset=[cue.onset_s + later_s for cue in clean.cues for later_s in (0, 4.5)],
        trial_type=["stimulus", "response"] * 15,
        value=[value for cue in clean.cues for value in (11 + (cue.marker == "right"), 201)],
    )
    error = cli("train", path, "-o", tmp_path / "m.rolandic", code=2).err
    assert "11 (7×), 12 (8×)" in error and "--classes 11=left,12=right" in error
    decodes(read_recording(path, classes="11=left,12=right"))


def test_another_column_of_events_is_named(clean, decodes, tmp_path):
    path = write_edf(replace(clean, cues=()), tmp_path / "sub-01_task-mi_eeg.edf")
    write_events(path, onset=[cue.onset_s for cue in clean.cues], trial_type="go", hand=truths_of(clean))
    decodes(read_recording(path, marker_column=advice_in(read_recording(path), "--marker-column")))


@pytest.mark.parametrize(("unit", "per_second"), [("milliseconds", 1000), ("samples", 160)])
def test_onsets_in_another_unit_are_told_and_invent_no_cue(clean, tmp_path, unit, per_second):
    path = write_edf(replace(clean, cues=()), tmp_path / "sub-01_task-mi_eeg.edf")
    onsets = [50, *(cue.onset_s * per_second for cue in clean.cues)]
    write_events(path, onset=onsets, trial_type=["left", *truths_of(clean)])
    recording = read_recording(path)
    assert f"would fit as {unit}" in warnings_of(recording) and not recording.cues


def test_openvibes_names_are_known_like_its_codes(clean, decodes, tmp_path):
    cues = [replace(cue, marker=f"OVTK_GDF_{cue.marker.title()}") for cue in clean.cues]
    markers = XdfStream.markers([Cue(1, "OVTK_GDF_Start_Of_Trial"), *cues])
    recording = read_recording(write_streams(tmp_path / "a.xdf", XdfStream.eeg(clean), markers))
    decodes(recording)
    assert not recording.warnings


def test_a_marker_that_accompanies_each_trial_is_no_near_miss(run):
    ends = [Cue(cue.onset_s + 3, f"{cue.marker}_end") for cue in run.trials()]
    assert not read_recording(as_raw(replace(run, cues=(*run.trials(), *ends)))).warnings


def test_a_class_that_only_ever_leads_into_a_held_code_stays_a_cue(clean, decodes, tmp_path):
    trigger = np.where(codes_of(clean), codes_of(clean), 3 * (codes_of(clean, 600) > 0))
    decodes(read_recording(write_columns(tmp_path / "a.csv", columns_of(clean) | {"TRIG": trigger}), classes=NUMBERED))


def test_types_with_several_values_each_are_listed_beside_those(clean, tmp_path):
    path = write_edf(replace(clean, cues=()), tmp_path / "sub-01_task-mi_eeg.edf")
    types = [cue.marker[0].upper() for cue in clean.cues]
    values = [10 * (1 + (kind == "R")) + number % 2 for number, kind in enumerate(types)]
    write_events(path, onset=[cue.onset_s for cue in clean.cues], trial_type=types, value=values)
    assert set(read_recording(path).marker_counts()) == {"L", "R", "10", "11", "20", "21"}
