"""Tests reading files with pauses, jumps, restarts, other clocks, and rows that are lost or repeated."""

from dataclasses import replace

import numpy as np
import pandas
import pytest

from rolandic import read_recording
from tests.recordings.helpers import NUMBERED, codes_of, columns_of, subject_7, warnings_of
from tests.support.decisions import truths_of
from tests.support.writers import XdfStream, write_columns, write_edf, write_openvibe, write_streams


def blank_rows(recording):
    return np.flatnonzero(np.isnan(recording.signal[:, 0])).tolist()


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_pause_is_a_gap(clean, decodes, tmp_path, name):
    recording = read_recording(write_edf(clean, tmp_path / name, pause=(27, 4)))
    decodes(recording)
    assert blank_rows(recording) == list(range(27 * 160, 31 * 160))
    assert recording.warnings == ("4.00 s are missing or NaN, in 1 gap(s); no window spans a gap.",)


def test_runs_pasted_together_are_joined(data, clean, tmp_path):
    runs = clean, subject_7(data, 8)
    table = pandas.concat(pandas.DataFrame(columns_of(run) | {"marker": codes_of(run)}) for run in runs)
    recording = read_recording(write_columns(tmp_path / "a.csv", table), classes=NUMBERED)
    assert (recording.rate_hz, truths_of(recording)) == (160, truths_of(runs[0]) + truths_of(runs[1]))
    assert [cue.run for cue in recording.cues] == [0] * 15 + [1] * 15 and blank_rows(recording)[0] == len(clean.signal)


@pytest.mark.parametrize("source", ["the same", "another"])
def test_a_stream_that_restarts_is_one_recording(clean, decodes, tmp_path, source):
    eeg = XdfStream.eeg(clean, source="the same")
    parts = [
        replace(eeg, stamps_s=eeg.stamps_s[rows], rows=eeg.rows[rows], source=each)
        for rows, each in [(slice(8000), "the same"), (slice(8480, None), source)]
    ]
    recording = read_recording(write_streams(tmp_path / "a.xdf", *parts, XdfStream.markers(clean.cues)))
    decodes(recording)
    assert blank_rows(recording) == list(range(8000, 8480))


def test_markers_on_another_clock_are_told_of(cli, clean, tmp_path):
    eeg = XdfStream.eeg(clean)
    eeg.stamps_s += 1.7e9
    path = write_streams(tmp_path / "a.xdf", eeg, XdfStream.markers(clean.cues))
    assert "clocks of the EEG and of the markers in cues differ" in cli("evaluate", path, "--jobs=1", code=2).err


@pytest.mark.parametrize(
    ("back_s", "markers_jump", "placed"),
    [(30, True, 15), (30, False, 15), (3, False, 15), (60, True, 15), (60, False, 7)],
)
def test_no_cue_is_misplaced_when_stamps_jump_back(clean, tmp_path, back_s, markers_jump, placed):
    eeg = XdfStream.eeg(clean)
    markers = XdfStream.markers(clean.cues)
    eeg.stamps_s[eeg.stamps_s >= 60] -= back_s
    if markers_jump:
        markers.stamps_s[markers.stamps_s >= 60] -= back_s
    recording = read_recording(write_streams(tmp_path / "a.xdf", eeg, markers))
    assert (recording.rate_hz, len(recording.cues), "jumps back" in warnings_of(recording)) == (160, placed, True)
    for cue, original in zip(recording.cues, clean.cues, strict=False):
        assert (recording.signal[recording.sample_of(cue)] == clean.signal[clean.sample_of(original)]).all()


ROWS = np.arange(20_000)
LUCK = np.random.default_rng(0).random(20_000)
# The rows of the clean run that reach the file, in the order in which they do.
MISHAPS = {
    "single rows lost": ROWS[LUCK > 0.05],
    "every fifth packet lost": ROWS[ROWS // 2 % 5 > 0],
    "every row twice": ROWS.repeat(2),
    "a block again": np.r_[:5000, 4000:20_000],
    "blocks swapped": np.r_[:5000, 5010:5020, 5000:5010, 5020:20_000],
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_lost_and_repeated_rows_change_neither_rate_nor_cues(clean, tmp_path, mishap):
    table = pandas.DataFrame(columns_of(clean) | {"marker": codes_of(clean, 8)}).iloc[MISHAPS[mishap]]
    recording = read_recording(write_columns(tmp_path / "a.csv", table))
    assert recording.rate_hz == 160 and recording.warnings
    lost_first = MISHAPS[mishap][0] / 160
    np.testing.assert_allclose(
        [c.onset_s + lost_first for c in recording.cues], [c.onset_s for c in clean.cues], atol=0.02
    )


def test_a_sample_polled_twice_counts_once(clean, tmp_path):
    polls_s = np.arange(0, 120, 1 / 230)
    table = pandas.DataFrame(columns_of(clean)).iloc[(polls_s * 160).astype(int)].assign(time=polls_s)
    assert read_recording(write_columns(tmp_path / "a.csv", table)).rate_hz == 160


@pytest.mark.parametrize("has_counter", [True, False])
def test_packets_lost_from_bursts_give_no_false_rate(clean, tmp_path, has_counter):
    packet, place_in_packet = np.divmod(ROWS, 8)
    arrivals_s = 1.7e9 + packet / 20 + place_in_packet * 1e-4 + LUCK[packet] * 0.01
    has_arrived = LUCK[::-1][packet] > 0.06
    table = pandas.DataFrame(columns_of(clean) | {"time": arrivals_s} | {"Counter": ROWS % 256})
    table = table[has_arrived].drop(columns=[] if has_counter else "Counter")
    recording = read_recording(write_columns(tmp_path / "a.csv", table))
    assert recording.rate_hz == 160 and ("gap(s)" if has_counter else "rows lost") in warnings_of(recording)
    assert len(recording.signal) == (20_000 if has_counter else len(table))


def test_one_wild_stamp_is_no_jump(clean, tmp_path):
    columns = columns_of(clean)
    columns["time"][[3000, 9000]] = 0, 1e6
    recording = read_recording(write_columns(tmp_path / "a.csv", columns))
    assert (recording.rate_hz, len(recording.signal), recording.warnings) == (160, 20_000, ())


def test_blocks_lost_from_openvibes_file_are_a_gap(clean, decodes, tmp_path):
    recording = read_recording(write_openvibe(clean, tmp_path / "a.ov", lost=[10, 11]))
    decodes(recording)
    assert blank_rows(recording) == list(range(320, 384))


@pytest.mark.parametrize("rate_hz", [None, 160])
def test_bursts_that_are_stamped_evenly(clean, decodes, tmp_path, rate_hz):
    within_s = np.cumsum(np.random.default_rng(0).normal(2e-4, 2e-5, (250, 80)), axis=1).ravel()
    columns = columns_of(clean) | {"time": 1.7e9 + ROWS // 80 / 2 + within_s, "marker": codes_of(clean)}
    recording = read_recording(write_columns(tmp_path / "a.csv", columns), classes=NUMBERED, rate_hz=rate_hz)
    decodes(recording)
    assert (len(recording.signal), recording.warnings) == (20_000, ())


FALSE_STAMPS_S = {
    "every eighth step is long": np.cumsum(np.where(ROWS % 8 == 7, 4, 1) * 8 / 11 / 160) + (LUCK - 0.5) * 2e-4,
    "a few are early": ROWS / 160 - 40 * (ROWS // 32 == 350),
    "a few lie beyond the end": ROWS / 160 + 1000 * (ROWS // 32 == 350),
    "half a minute is early": ROWS / 160 - 40 * (ROWS // 5000 == 2),
}


@pytest.mark.parametrize("fault", FALSE_STAMPS_S)
def test_false_stamps_without_loss_change_nothing(clean, decodes, tmp_path, fault):
    eeg = XdfStream.eeg(clean, stamps_s=FALSE_STAMPS_S[fault])
    recording = read_recording(write_streams(tmp_path / "a.xdf", eeg, XdfStream.markers(clean.cues)))
    decodes(recording)
    assert np.array_equal(recording.signal, clean.signal) and not recording.warnings
    np.testing.assert_allclose([c.onset_s for c in recording.cues], [c.onset_s for c in clean.cues], atol=0.02)


def test_mind_monitors_events_are_no_samples_and_its_band_powers_no_eeg(clean, tmp_path):
    sites = ("TP9", "AF7", "AF8", "TP10")
    raw = clean.samples_of(["C3", "FC3", "FC4", "C4"]) + 800
    powers = {f"{band}_{site}": LUCK[ROWS // 16] for band in ("Delta", "Alpha", "HSI") for site in sites}
    stamps = pandas.Timestamp("2024-05-01") + pandas.to_timedelta(ROWS // 12 * 75, "ms")
    samples = pandas.DataFrame({"TimeStamp": stamps} | powers | {f"RAW_{s}": raw[:, i] for i, s in enumerate(sites)})
    cue_rows = [clean.sample_of(cue) for cue in clean.cues]
    blink_rows = [cue_rows[0], *range(77, 20_000, 500)]
    texts = [f"/Marker/{cue.marker}" for cue in clean.cues] + ["/muse/elements/blink"] * len(blink_rows)
    events = pandas.DataFrame({"TimeStamp": stamps[cue_rows + blink_rows], "Elements": texts}, cue_rows + blink_rows)
    table = pandas.concat([events, samples]).sort_index(kind="stable")[[*samples, "Elements"]]
    recording = read_recording(write_columns(tmp_path / "a.csv", table), classes="*left=left,*right=right")
    assert (recording.channels, recording.rate_hz, truths_of(recording)) == (sites, 160, truths_of(clean))
    np.testing.assert_allclose(recording.signal, raw, atol=1e-3)
    assert [recording.sample_of(cue) for cue in recording.trials()] == cue_rows
    assert recording.marker_counts()["/muse/elements/blink"] == len(blink_rows)


def test_long_bursts_in_milliseconds_are_not_taken_for_seconds(clean, tmp_path):
    columns = columns_of(clean) | {"time": ROWS // 200 * 1250 + ROWS % 200 * 0.02}
    recording = read_recording(write_columns(tmp_path / "a.csv", columns))
    assert (recording.rate_hz, len(recording.signal)) == (160, 20_000)


@pytest.mark.parametrize("are_in_place", [True, False])
def test_events_on_rows_of_their_own_overwrite_no_other(clean, decodes, tmp_path, are_in_place):
    samples = pandas.DataFrame(columns_of(clean) | {"Battery": 90, "label": "idle"})
    rows = [clean.sample_of(cue) for cue in clean.cues for _ in range(2)]
    texts = [text for cue in clean.cues for text in (cue.marker, "beep")]
    events = pandas.DataFrame({"time": np.array(rows) / 160, "Battery": 90, "label": texts}, rows)
    table = (
        pandas.concat([events, samples]).sort_index(kind="stable") if are_in_place else pandas.concat([samples, events])
    )
    recording = read_recording(write_columns(tmp_path / "a.csv", table[list(samples)]))
    decodes(recording)
    assert (len(recording.signal), recording.marker_counts()["beep"]) == (20_000, 15)
