"""Tests reading text tables: as spreadsheets save them, without a header, with rows missing, and damaged."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic import RolandicError, read_recording
from rolandic.recordings.formats import delimited_text
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import simulate
from tests.support.writers import table_rows

WHOLE = simulate(1, 1, channels=("C3", "Cz", "C4"))
SHORT = replace(WHOLE, signal=WHOLE.signal[:400], cues=(Cue(0.5, "2"), Cue(1.0, "fuß")))
CLEAN = "".join(",".join(row) + "\n" for row in table_rows(SHORT))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decimal commas": EUROPEAN.encode(),
    "separator line": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Session 3, left hand\n\n{CLEAN}".encode(),
    "padded title": f"Session 3,,,,\n,,,,\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n").encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "quoted": ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
}


def read(tmp_path, content, **options):
    """Write these bytes to a CSV file, and read it."""
    path = tmp_path / "table.csv"
    path.write_bytes(content)
    return read_recording(path, **options)


@pytest.mark.parametrize("way", SAVED)
def test_text_as_spreadsheets_save_it(tmp_path, way):
    recording = read(tmp_path, SAVED[way])
    assert (recording.rate_hz, recording.channels, recording.cues) == (160, SHORT.channels, SHORT.cues)
    np.testing.assert_allclose(recording.signal, SHORT.signal, atol=1e-4)


def test_a_guessed_code_page_and_an_unreadable_column_are_told(tmp_path):
    assert "Windows-1252" in read(tmp_path, SAVED["Windows-1252"]).warnings[0]
    assert "plain numbers: Cz" in read(tmp_path, b"C3,Cz,C4\n" + b"1,(2),3\n2,(3),1\n" * 9, rate_hz=160).warnings[0]


def test_an_ambiguous_comma_is_named(tmp_path):
    with pytest.raises(RolandicError, match="decimal mark or a thousands separator"):
        read(tmp_path, b"C3;C4\n" + b"1,234;5.5\n" * 50, rate_hz=160)


def test_a_table_without_names_or_times(tmp_path):
    content = "\n".join(",".join(row[1:4]) for row in table_rows(SHORT)[1:]).encode()
    with pytest.raises(RolandicError, match="--rate"):
        read(tmp_path, content)
    assert read(tmp_path, content, rate_hz=160).channels == ("Ch1", "Ch2", "Ch3")
    assert read(tmp_path, content, rate_hz=160, channel_names="c3,cz").channels == ("C3", "Cz")


def test_brainflow(tmp_path):
    table = np.zeros((400, 24))
    table[:, 0] = np.arange(400) % 256
    table[:, 22] = 1.7e9 + np.arange(400) / 250
    table[100, 23] = 2
    table[:, 1:12] = np.random.default_rng(0).normal(0, 10, (400, 11))
    recording = read(tmp_path, "\n".join("\t".join(f"{value:.6f}" for value in row) for row in table).encode())
    assert (recording.rate_hz, recording.cues) == (250, (Cue(0.4, "2"),))
    np.testing.assert_allclose(recording.signal, table[:, 1:9], atol=1e-4)


def test_missing_rows_become_a_gap_and_move_no_cue(tmp_path):
    lines = CLEAN.splitlines(keepends=True)
    recording = read(tmp_path, "".join(lines[:101] + lines[141:]).encode())
    assert np.flatnonzero(np.isnan(recording.signal[:, 0])).tolist() == list(range(100, 140))
    assert recording.cues == SHORT.cues and "1 gap" in recording.warnings[0]


@pytest.mark.parametrize("width", [2000, 60_000])
def test_too_many_columns_are_refused_by_the_first_rows(tmp_path, monkeypatch, width):
    path = tmp_path / "a.csv"
    path.write_bytes((b"1," * width + b"1\n") * 300)
    parse = delimited_text._rows
    parsed = [0]

    def parse_and_count(lines, delimiter):
        parsed.append(sum(map(len, lines)))
        return parse(lines, delimiter)

    monkeypatch.setattr(delimited_text, "_rows", parse_and_count)
    with pytest.raises(RolandicError, match="the limit is 1024"):
        read_recording(path)
    assert max(parsed) < path.stat().st_size / 3


JUNK = st.binary(max_size=8) | st.sampled_from([b"\n", b'"', b",", b";", b"nan", b"1e999", b"-", b"\0", b"9" * 30])


@settings(max_examples=300)
@given(st.sampled_from(list(SAVED)), st.lists(st.tuples(st.integers(0, 3000), JUNK), max_size=5), st.integers(0, 6000))
def test_damaged_text_raises_only_our_errors(tmp_path, way, insertions, length):
    content = SAVED[way][:length]
    for at, junk in insertions:
        content = content[:at] + junk + content[at:]
    try:
        recording = read(tmp_path, content)
    except RolandicError as error:
        assert error.cause and error.remedy
    else:
        assert recording.signal.shape[1] == len(recording.columns)
