"""Damaged bytes in every format that we parse ourselves. A hang ends in the test's timeout."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic import RolandicError, read_recording
from rolandic.eeg.markers import parse_classes
from rolandic.recordings.simulated import simulate
from tests.recordings.conftest import codes_of, columns_of
from tests.support import writers

MOST_BYTES = 50 * 2**20
JUNK = st.binary(max_size=6) | st.sampled_from(
    [b"\n", b'"', b"\t", b",", b"-", b"\0" * 8, b"\xff" * 8, b"nan", b"1e999", b"1e30", b"99999999", b"\x14", b"+"]
)
DAMAGE = st.lists(st.tuples(st.floats(0, 1), JUNK, st.booleans()), max_size=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    whole = simulate(1, 1, channels=("C3", "Cz", "C4"))
    short = replace(whole, signal=whole.signal[:960], cues=tuple(whole.trials()))
    rows = np.arange(960)
    writers.write_gdf(folder / "a.gdf", short.signal, short.channels, 160, [(640, 769, 160)])
    writers.write_xdf(short, folder / "a.xdf")
    writers.write_openvibe(short, folder / "a.ov")
    for name in ("a.edf", "a.bdf"):
        writers.write_edf(short, folder / name, [("MARKER", "", 160, codes_of(short))], pause=(2, 1))
    writers.write_raw(short, folder / "sub-1_eeg.edf")
    (folder / "sub-1_events.tsv").write_text("onset\tduration\ttrial_type\tvalue\n1\t2\tleft\t1\n3\t1\tBAD_gap\t2\n")
    (folder / "sub-1_channels.tsv").write_text("name\ttype\tstatus\nC3\tEEG\tgood\nCz\tTRIG\tbad\n")
    writers.write_columns(
        folder / "cut.csv", columns_of(short) | {"trial": rows // 240, "side": np.repeat(list("abba"), 240)}
    )
    brainflow = np.column_stack([rows % 256, short.signal, rows * 0, 1.7e9 + rows // 8 / 20, codes_of(short)])
    writers.write_columns(folder / "brainflow.csv", brainflow, "\t", header=False)
    return folder


@pytest.mark.parametrize(
    "name",
    ["a.edf", "a.bdf", "a.gdf", "a.xdf", "a.ov", "cut.csv", "brainflow.csv", "sub-1_events.tsv", "sub-1_channels.tsv"],
)
@settings(max_examples=50)
@given(DAMAGE, st.just(1.0) | st.floats(0, 1))
def test_only_our_errors_come_out_in_bounded_memory(folder, name, damage, kept):
    content = whole = (path := folder / name).read_bytes()
    source = folder / "sub-1_eeg.edf" if name.endswith("tsv") else path
    assert read_recording(source).cues
    for place, junk, overwrites in damage:
        at = int(place**3 * len(content))
        content = content[:at] + junk + content[at + overwrites * len(junk) :]
    path.write_bytes(content[: int(kept * len(content))])
    tracemalloc.start()
    try:
        recording = read_recording(source)
        assert recording.signal.shape[1] == len(recording.columns)
    except RolandicError as error:
        assert error.cause and error.remedy
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        path.write_bytes(whole)
    assert peak < MOST_BYTES


@settings(max_examples=200)
@given(st.text(st.sampled_from('a1,=\\*{}[]" '), max_size=60))
def test_any_text_is_classes_or_our_error(text):
    try:
        assert all(marker and name for marker, name in parse_classes(text).items())
    except RolandicError as error:
        assert error.remedy
