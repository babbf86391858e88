"""Clocks, gaps and markers, on the part of the service that does no I/O, so that time is ours to set."""

from collections import deque
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic.eeg.source_options import Clues, Declared
from rolandic.recordings.simulated import simulate
from rolandic.service.config import DecoderConfig
from rolandic.service.live_decoder import LiveDecoder
from rolandic.service.message_numbering import RunningTotals
from rolandic.transport.lsl.inlets import Source
from rolandic.transport.lsl.marker_feed import Marker
from rolandic.transport.lsl.timeline import GapFinder
from tests.service.scripted import START, live_decoder
from tests.support.decisions import truths_of


def stream(live, run, stamp=lambda times: times, arrive=lambda time: time, keep=lambda time: True, marks=(0.0,)):
    """Feed a run in chunks of 8, and return the messages by kind.

    The three functions give a chunk's timestamps, when it arrives, and whether it is sent at all. Each cue is sent
    once for each delay in ``marks``.
    """
    out = []
    due = sorted((START + cue.onset_s + delay, START + cue.onset_s, cue.marker) for cue in run.cues for delay in marks)
    for first in range(0, len(run.signal), 8):
        times = START + (first + np.arange(8)) / run.rate_hz
        if keep(times[0] - START):
            arrival = arrive(times[-1]) + 0.001
            for message in live.feed(run.signal[first : first + 8], stamp(times), arrival):
                message.latency_ms = 1000 * (arrival - message.timestamp)
                out.append(message)
            while due and due[0][0] <= times[-1]:
                _, onset, text = due.pop(0)
                live.mark([Marker(float(stamp(np.array([onset]))[-1]), arrival, text)])
    return {kind: [each for each in out if each.kind == kind] for kind in ("prediction", "trial", "command")}


def labels(messages):
    return [trial.label for trial in messages["trial"]]


def at_next_burst(time):
    return np.ceil(time * 2) / 2


@pytest.mark.parametrize("stamp", [lambda times: times, lambda times: times - times[-1] + at_next_burst(times[-1])])
def test_bursts_are_not_loss(model, run, stamp):
    live, counters = live_decoder(model)
    assert labels(stream(live, run, stamp, at_next_burst)) == truths_of(run)
    assert counters.gaps == counters.bad_windows == 0


@pytest.mark.parametrize("length_s", [0.1, 1.0, 5.0])
def test_no_window_spans_a_gap(model, run, length_s):
    live, counters = live_decoder(model)
    messages = stream(live, run, keep=lambda time: not 24.99 < time < 24.99 + length_s)
    labelled = [each.timestamp - START for each in messages["prediction"] + messages["command"] if each.label]
    assert counters.gaps == 1
    # The first label after the gap comes with the last sample of the first whole window.
    first_whole_s = 25 + length_s + model.manifest.timing.window_s - 1 / 160
    assert min(time for time in labelled if time >= 25) == pytest.approx(first_whole_s, abs=1e-6)
    assert labels(messages)[-2:] == truths_of(run)[-2:]


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [
        (lambda times: times + 1.7e9, "not on the LSL clock"),
        (lambda times: times + 5, "in the future"),
        (lambda times: times - 30 * (times[0] > START + 17), "jumped back"),
        (lambda times: START + (times - START) * 0.99, "drift"),
        (lambda times: START + (times - START) * 1.01, "in the future"),
    ],
)
def test_a_wrong_clock_gives_the_right_labels_and_a_warning(model, run, stamp, warning):
    live, _ = live_decoder(model)
    messages = stream(live, run, stamp)
    assert labels(messages) == truths_of(run)
    assert warning in " ".join(live.warnings()) and "from arrival" in " ".join(live.warnings())
    assert all(-1e-3 <= each.latency_ms < 10 for each in messages["prediction"][-100:])


def test_a_true_rate_far_from_the_declared_one_is_followed(model, run):
    live, _ = live_decoder(model, rate_hz=200.0)
    assert labels(stream(live, run))[-3:] == truths_of(run)[-3:]
    assert "declared as 200 Hz, but samples come at about 160 Hz" in live.warnings()[0]


@pytest.mark.parametrize("marks", [(0.0, 0.0, 1.0), (6.0,)], ids=["duplicated", "late"])
def test_each_cue_gives_one_trial(model, run, marks):
    assert labels(stream(live_decoder(model)[0], run, marks=marks)) == truths_of(run)


def test_an_unknown_marker_is_counted_and_opens_nothing(model, run):
    live, counters = live_decoder(model)
    live.mark([Marker(START + 1, START + 1, "coffee")])
    assert not stream(live, run, marks=())["trial"]
    assert counters.ignored_markers == 1


def test_a_backlog_is_not_decoded(model, run):
    messages = stream(
        live_decoder(model)[0], run, arrive=lambda time: max(time, START + 40) if time > START + 20 else time
    )
    stale = [each for each in messages["prediction"] if each.latency_ms > 5100]
    assert len(stale) > 100 and not any(each.label for each in stale)
    assert labels(messages)[-1] == truths_of(run)[-1]


def test_a_real_wireless_stream_shows_no_gaps(data):
    streams = pyxdf.load_xdf(data / "imagery/xdf/run008.xdf", dejitter_timestamps=False)[0]
    stamps = max((each["time_stamps"] for each in streams), key=len)
    finder = GapFinder(125.0)
    edges = [0, *np.flatnonzero(np.abs(np.diff(stamps) - 0.008) > 0.001) + 1, len(stamps)]
    pieces = []
    for start, stop in pairwise(edges):
        pieces += finder.feed(np.ones((stop - start, 1)), stamps[start:stop], stamps[stop - 1])
    assert sum(len(piece.stamps) for piece in pieces) > len(stamps) - 125
    assert not any(piece.lost_s for piece in pieces)


STEP_S = st.sampled_from([0.0, 0.0, 0.0, 0.01, 0.4, 3.0, -0.5, -100.0, 1e9, 1e18, -1e300])
STAMPS = st.sampled_from(["regular", "regular", "regular", "equal", "reversed", "nan", "one wild"])


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 900), STEP_S, STAMPS, st.none() | st.floats() | STEP_S), max_size=12))
def test_arbitrary_chunks_stamps_and_markers_raise_nothing(model, run, steps):
    live, counters = live_decoder(model)
    clock = START
    now = START
    out = []
    for count, jump_s, kind, marker_s in steps:
        regular = clock + jump_s + np.arange(1, count + 1) / 160
        wild = np.where(np.arange(count) == count // 2, 1e12, regular)
        forms = {"equal": regular * 0 + clock, "reversed": regular[::-1], "nan": regular * np.nan, "one wild": wild}
        clock = clock + jump_s + count / 160
        now = now + count / 160
        out += live.feed(run.signal[:count], forms.get(kind, regular), now)
        if marker_s is not None and counters.samples:
            live.mark([Marker(clock + marker_s, now, "left")])
    out += live.finish()
    assert len(out) == counters.predictions + counters.trials + counters.commands
    assert all(np.isfinite(message.timestamp) for message in out)


def test_a_stream_gives_cues_by_a_named_column_or_a_pattern_and_pairs_are_told(csp_model):
    run = simulate(3, trials=8)
    config = DecoderConfig(Path("unused"), markers="side", classes="1*=left,2*=right")
    codes = np.zeros(len(run.signal))
    for cue in run.trials():
        codes[[run.sample_of(cue) - 320, run.sample_of(cue)]] = 11 + 10 * (cue.marker == "right")
    layout = config.source.settle(Declared((*run.channels, "side")), Clues())[1]
    live = LiveDecoder(csp_model, Source("test", layout, 160.0), config, RunningTotals(), deque())
    stamps = 1000 + np.arange(len(codes)) / 160
    rows = np.column_stack([run.signal, codes])
    out = []
    for first in range(0, len(rows), 16):
        chunk = slice(first, first + 16)
        out += live.feed(rows[chunk], stamps[chunk], stamps[chunk][-1])
    assert [each.truth for each in out if each.kind == "trial"][::2] == [cue.marker for cue in run.trials()]
    assert any("twice a trial" in warning for warning in live.warnings())
