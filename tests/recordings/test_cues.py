"""Tests finding the cues, wherever and however a file keeps them."""

import json
import shlex
from dataclasses import replace

import mne
import numpy as np
import pytest

from rolandic import RolandicError, read_recording, train
from rolandic.eeg.cue_pairs import cue_pairs
from rolandic.eeg.marker_streams import OUTPUT_SOURCE
from rolandic.eeg.markers import format_classes, parse_classes
from rolandic.recordings.recording import Cue
from tests.recordings.helpers import NUMBERED, codes_of, columns_of, warnings_of
from tests.support.decisions import trials_of, truths_of
from tests.support.writers import XdfStream, as_raw, write_columns, write_edf, write_streams, write_table


@pytest.mark.parametrize(
    ("name", "label", "unit", "every"),
    [("a.edf", "MARKER", "", 1), ("a.edf", "Trig", "uV", 1), ("a.bdf", "Event", "", 1), ("a.edf", "MARKER", "", 4)],
)
def test_a_trigger_channel_in_edf(clean, decodes, tmp_path, name, label, unit, every):
    extra = [(label, unit, 160 // every, codes_of(clean, 8)[::every])]
    decodes(read_recording(write_edf(replace(clean, cues=()), tmp_path / name, extra), classes=NUMBERED))


@pytest.mark.filterwarnings("ignore:Encountered")
@pytest.mark.parametrize(
    ("name", "label", "kind", "scale", "column"),
    [
        ("a_raw.fif", "stim", "stim", 1, None),
        ("a_raw.fif", "Marker", "eeg", 1e-6, None),
        ("a.vhdr", "TRIGGER", "eeg", 1e-6, None),
        ("a.set", "Trigger", "eeg", 1e-6, None),
        ("a_raw.fif", "side", "misc", 1, "side"),
    ],
)
def test_a_trigger_channel_in_mnes_formats(clean, decodes, tmp_path, name, label, kind, scale, column):
    codes = mne.io.RawArray([codes_of(clean) * scale], mne.create_info([label], 160, kind), verbose="ERROR")
    raw = as_raw(replace(clean, cues=())).add_channels([codes])
    write = raw.save if name.endswith("fif") else raw.export
    write(tmp_path / name, verbose="ERROR")
    decodes(read_recording(tmp_path / name, classes=NUMBERED, marker_column=column))


@pytest.mark.parametrize("others", [2, ""])
def test_zero_can_be_a_class(clean, decodes, tmp_path, others):
    labels = [code - 1 if code else others for code in codes_of(clean, 656)]
    path = write_columns(tmp_path / "a.csv", columns_of(clean) | {"label": labels})
    decodes(read_recording(path, classes="0=left,1=right"))
    assert read_recording(path).marker_counts()["0"] == 7


def test_zero_between_pulses_is_no_cue_even_if_named(clean, tmp_path):
    path = write_columns(tmp_path / "a.csv", columns_of(clean) | {"marker": codes_of(clean)})
    assert set(read_recording(path, classes=f"0=rest,{NUMBERED}").marker_counts()) == {"1", "2"}


def test_a_column_of_any_name(clean, decodes, tmp_path):
    words = np.array(["", "Left", "Right"])[codes_of(clean, 600)]
    columns = columns_of(clean) | {"who": "p1", "hand": words, "y": codes_of(clean, 600)}
    path = write_columns(tmp_path / "a.csv", columns)
    found = read_recording(path)
    decodes(found)
    assert "from the column hand" in warnings_of(found)
    for column in ("y", "25"):
        decodes(read_recording(path, marker_column=column, classes=NUMBERED))
    with pytest.raises(RolandicError, match=r"no column side.*hand, y"):
        read_recording(path, marker_column="side")


@pytest.mark.parametrize("told_by", ["trial", "time", "nothing"])
def test_trials_end_to_end_are_cut(clean, decodes, tmp_path, told_by):
    cut = replace(clean, signal=np.concatenate([clean.signal[clean.sample_of(cue) :][:640] for cue in clean.cues]))
    columns = columns_of(cut) | {"label": np.repeat([int(cue.marker == "right") for cue in clean.cues], 640)}
    if told_by == "trial":
        columns["trial"] = np.arange(9600) // 640
    elif told_by == "time":
        columns["time"] = np.arange(9600) % 640 / 160
    recording = read_recording(write_columns(tmp_path / "a.csv", columns), classes="0=left,1=right")
    decodes(recording)
    assert recording.is_cut


def test_openvibes_table(clean, decodes, tmp_path):
    events = [str(768 + code) if code else "" for code in codes_of(clean)]
    for row in range(0, len(events), 3):
        if events[row]:
            events[row] += ":33282"  # OpenViBE joins the codes that fall on one sample.
    columns = columns_of(clean, "Time:160Hz") | {"Epoch": np.arange(20_000) // 32, "Event Id": events, "Event Date": ""}
    recording = read_recording(write_columns(tmp_path / "a.csv", columns))
    decodes(recording)
    assert recording.marker_counts()["33282"] > 2


@pytest.mark.parametrize("form", ["rated", "rated, of no type", "three numbers"])
def test_numbers_in_a_marker_stream(clean, decodes, tmp_path, form):
    markers = XdfStream.markers(clean.cues, format="double64", rows=[[1 + (c.marker == "right")] for c in clean.cues])
    if form == "three numbers":
        markers.labels = "MarkerTime", "MarkerValue", "CurrentTime"
        markers.rows = [[1.7e9, row[0], 1.7e9] for row in markers.rows]
    else:
        markers.rate_hz = 10_000
        markers.type = "Markers" if form == "rated" else ""
    decodes(read_recording(write_streams(tmp_path / "a.xdf", XdfStream.eeg(clean), markers), classes=NUMBERED))


@pytest.mark.slow
@pytest.mark.parametrize(
    "spell",
    [
        lambda name, number: json.dumps({"event": "cue", "class": name}),
        lambda name, number: json.dumps({"trial": number, "class": [name]}),
        lambda name, number: f"go,{'zy'[name == 'right']}x,{name.upper()}",
    ],
)
def test_the_line_that_the_error_offers_names_markers_with_commas(clean, decodes, tmp_path, spell):
    cues = [replace(cue, marker=spell(cue.marker, number)) for number, cue in enumerate(clean.cues)]
    path = write_streams(tmp_path / "a.xdf", XdfStream.eeg(clean), XdfStream.markers(cues))
    with pytest.raises(RolandicError) as refusal:
        train(read_recording(path))
    recording = read_recording(path, classes=shlex.split(refusal.value.remedy.split("--classes")[1])[0])
    decodes(recording)
    assert [trial.truth for trial in trials_of(train(recording, "csp-lda"), read_recording(path))] == truths_of(clean)


def test_classes_can_be_written_and_read_back():
    classes = {'{"a": 1, "b": [2, 3]}': "left", "x,y=z": "right", "2": "feet"}
    assert parse_classes(format_classes(classes)) == parse_classes(classes) == classes
    assert parse_classes('{"a": 1, "b": 2}=left,right') == {'{"a": 1, "b": 2}': "left", "right": "right"}


@pytest.mark.parametrize(("other_s", "which"), [(-2, "last"), (4.1, "first")])
def test_cues_that_come_twice(clean, decodes, tmp_path, other_s, which):
    times = sorted((cue.onset_s + shift_s, cue.marker) for cue in clean.cues for shift_s in (0, other_s))
    path = write_streams(tmp_path / "a.xdf", XdfStream.eeg(clean), XdfStream.markers([Cue(*each) for each in times]))
    assert "twice a trial" in warnings_of(read_recording(path))
    decodes(read_recording(path, cue=which))


def test_cues_that_come_once_are_not_taken_for_pairs():
    random = np.random.default_rng(1)  # about one order in 1,500 is all doubles, and rightly warned of
    orders = [random.permutation(["left", "right"] * 10) for _ in range(300)] + [["left"] * 10 + ["right"] * 10]
    assert not any(cue_pairs(list(zip(random.uniform(7, 9, 20).cumsum(), each, strict=True))) for each in orders)


def test_our_own_output_and_a_neighbours_markers_are_no_cues(clean, decodes, tmp_path):
    false = [Cue(cue.onset_s + 2, "left") for cue in clean.cues]
    odds = XdfStream.markers(false, "a-probabilities", type="Probabilities", rows=[[0.9, 0.1]] * 15, format="float32")
    streams = [
        XdfStream.eeg(clean, "a"),
        XdfStream.eeg(replace(clean, signal=np.tile(clean.signal[::-1], (2, 1))), "b"),
        XdfStream.markers(clean.cues),
        XdfStream.markers(false, "b-markers"),
        XdfStream.markers(false, "a-commands", source=f"{OUTPUT_SOURCE}-1"),
        replace(odds, labels=("left", "right"), source=f"{OUTPUT_SOURCE}-2"),
    ]
    path = write_streams(tmp_path / "a.xdf", *streams)
    decodes(read_recording(path, stream="a"))
    assert "b is read, and not a; --stream chooses" in warnings_of(read_recording(path))
    assert read_recording(path, stream="a", marker_column="a-commands").marker_counts() == {"left": 15}
    with pytest.raises(RolandicError, match="no stream c; it has a, b"):
        read_recording(path, stream="c")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f'{text}\nn/a\t1\tleft\n1\tn/a\t"öffnen\n'.encode("cp1252"),
    ],
)
def test_cues_in_a_bids_table(clean, decodes, tmp_path, save):
    rows = "".join(f"{cue.onset_s}\t4.1\t{cue.marker}_hand\n" for cue in clean.cues)
    (tmp_path / "sub-01_task-mi_events.tsv").write_bytes(save(f"onset\tduration\ttrial_type\n{rows}"))
    (tmp_path / "sub-01_task-other_events.tsv").write_text("onset\ttrial_type\n9\tfeet\n")
    decodes(read_recording(write_edf(replace(clean, cues=()), tmp_path / "sub-01_task-mi_eeg.edf")))


def test_a_model_whose_classes_are_spelt_out_still_knows_them(run, tmp_path):
    spelt = replace(run, cues=tuple(replace(cue, marker=f"{cue.marker}_hand") for cue in run.trials()))
    path = write_table(spelt, tmp_path / "a.csv")
    model = train(read_recording(path, classes="left_hand,right_hand"), "csp-lda")
    assert [trial.truth for trial in trials_of(model, read_recording(path))] == [cue.marker for cue in spelt.cues]


def test_a_paused_game_is_not_taken_for_pairs():
    # Each class comes twice in a row, and the player pauses between some of those pairs.
    onsets_s = [0, 8, 46, 54, 90, 98, 140, 148]
    cues = list(zip(onsets_s, ["left", "left", "right", "right"] * 2, strict=True))
    assert cue_pairs(cues) == [0, 2, 4, 6]
    assert cue_pairs(cues, crosses_s=[onset_s - 1 for onset_s in onsets_s]) == []
    assert cue_pairs(cues, crosses_s=[onset_s - 1 for onset_s in onsets_s[::2]]) == [0, 2, 4, 6]
