"""Lost samples, bursts and useless timestamps, and what the status says about them."""

import re
from urllib.request import urlopen

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rolandic import Decoder, Prediction, read_recording
from rolandic.eeg.packet_loss import LossMeter
from rolandic.transport.lsl.timeline import GapFinder
from tests.service.scripted import RATE_HZ, START, live_decoder
from tests.support.decisions import odds, only
from tests.support.devices.radio import lost_mask
from tests.support.live import serving, unique
from tests.support.makers import Playing, unicorn
from tests.support.processes import ROLANDIC, Child, free_port


def feed(live, signal, is_sent=None, chunk=8, stamp=lambda times: times):
    """Send the samples that are not lost, with exact stamps unless told otherwise. Return the predictions."""
    times = START + np.arange(len(signal)) / RATE_HZ
    sent = np.arange(len(signal)) if is_sent is None else np.flatnonzero(is_sent)
    messages = []
    for rows in np.split(sent, range(chunk, len(sent), chunk)):
        messages += live.feed(signal[rows], stamp(times[rows]), times[rows[-1]] + 0.001)
    return [each for each in messages if each.kind == "prediction"]


def losses_after_the_start(count, loss, run=1, seed=0):
    """Return a mask of lost samples that spares the first 400 and the last."""
    is_lost = lost_mask(count, loss, run, seed)
    is_lost[:400] = False
    is_lost[-1] = False
    return is_lost


def completed(finder, rows, stamps, chunk):
    """Feed the rows to a gap finder in chunks, and return all of its pieces."""
    pieces = []
    for start in range(0, len(rows), chunk):
        part = slice(start, start + chunk)
        pieces += finder.feed(rows[part], stamps[part], stamps[part][-1])
    return pieces + finder.feed(rows[:0], stamps[:0], stamps[-1] + 1)


@pytest.mark.parametrize("in_a_row", [1, 4])
def test_a_stream_that_leaves_samples_out_decodes_like_a_file_with_rows_of_nan(model, run, in_a_row):
    is_lost = losses_after_the_start(len(run.signal), 0.02, in_a_row)
    live, counters = live_decoder(model)
    streamed = feed(live, run.signal, ~is_lost)
    from_file = only(Prediction, Decoder(model).push(np.where(is_lost[:, None], np.nan, run.signal)))
    np.testing.assert_array_equal(odds(streamed), odds(from_file))
    np.testing.assert_allclose([each.timestamp - START for each in streamed], [each.time_s for each in from_file])
    assert counters.lost_samples == is_lost.sum()
    assert counters.gaps == np.sum(np.diff(is_lost.astype(int)) == 1)
    assert live.reception.loss.share() == pytest.approx(is_lost[-1600:].mean())
    assert live.warnings() == []


@given(st.integers(0, 99), st.sampled_from([1, 4, 12]), st.integers(1, 60), st.sampled_from([128, 256, 2**31]))
def test_a_counter_shows_each_loss_where_the_stamps_are_only_arrival_times(seed, in_a_row, chunk, cycle):
    is_lost = losses_after_the_start(2000, 0.03, in_a_row, seed)
    numbers = np.flatnonzero(~is_lost)
    row_numbers = np.arange(len(numbers))  # some programs also number the rows that they send
    rows = np.column_stack([numbers, row_numbers, numbers % cycle]).astype(np.int32)
    stamps = START + np.ceil(numbers / 4) * 4 / 250
    pieces = completed(GapFinder(250.0, counters=[1, 2]), rows, stamps, chunk)
    whole = np.concatenate([piece.samples[:, 0] for piece in pieces])
    np.testing.assert_array_equal(whole, np.where(is_lost, np.nan, np.arange(2000)))
    assert not any(piece.lost_s for piece in pieces)


def test_a_long_loss_is_not_taken_for_a_short_one_when_the_counter_has_wrapped():
    numbers = np.delete(np.arange(3000), slice(2000, 2259))
    rows = (numbers % 256.0)[:, None]
    pieces = completed(GapFinder(250.0, counters=[0]), rows, START + numbers / 250, chunk=10)
    assert sum(len(piece.stamps) + round(piece.lost_s * 250) for piece in pieces) == 3000


def test_a_counter_too_large_for_float32_invents_no_loss():
    numbers = np.arange(2**24 - 1500, 2**24 + 1500)
    finder = GapFinder(250.0, counters=[0])
    pieces = completed(finder, numbers[:, None].astype(np.float32), numbers / 250, chunk=10)
    assert sum(len(piece.stamps) for piece in pieces) == 3000


@given(st.integers(0, 99), st.sampled_from([1, 4, 25]), st.sampled_from([0.001, 0.004, 0.02]))
def test_chunks_that_are_stamped_late_are_not_taken_for_loss(seed, chunk, jitter_s):
    lateness_s = np.random.default_rng(seed).exponential(jitter_s, 5000 // chunk).clip(0, 0.05)
    stamps = START + np.arange(5000) / 250 + np.repeat(lateness_s, chunk)
    pieces = completed(GapFinder(250.0), np.ones((5000, 1)), stamps, chunk)
    assert sum(len(piece.stamps) for piece in pieces) == 5000


@pytest.mark.parametrize("chunk", [1, 25])
def test_a_stream_at_half_its_declared_rate_has_lost_nothing(chunk):
    finder = GapFinder(250.0)
    pieces = completed(finder, np.ones((5000, 1)), START + np.arange(5000) / 125, chunk)
    assert sum(len(piece.stamps) for piece in pieces) == 5000
    assert finder.measured_hz == pytest.approx(125, rel=0.01)


def test_a_counter_shows_a_heavy_loss_too():
    numbers = np.flatnonzero(~lost_mask(5000, 0.35))
    stamps = START + np.ceil(numbers / 7) * 7 / 250
    pieces = completed(GapFinder(250.0, counters=[0]), (numbers % 256.0)[:, None], stamps, chunk=7)
    counts = np.concatenate([piece.samples[:, 0] for piece in pieces])
    assert np.isnan(counts).mean() == pytest.approx(0.35, abs=0.02)


def test_notable_loss_gives_one_steady_warning_that_ends_with_it():
    meter = LossMeter(RATE_HZ)
    is_lost = np.concatenate([lost_mask(9600, 0.1), np.zeros(1600, bool)])
    warnings = []
    for chunk in np.split(np.where(is_lost, np.nan, 1.0)[:, None], len(is_lost) // 16):
        meter.add(chunk)
        warnings.append(meter.warning())
    (warning,) = set(warnings[100:600])
    assert re.match(r"The packet loss has reached (8|9|10|11|12)% of the samples. Bring the headset nearer", warning)
    assert (meter.share(), warnings[-1]) == (0, None)


@pytest.mark.parametrize(("length", "warns"), [(8, False), (10, True)])
def test_gaps_too_long_to_fill_are_warned_of_at_a_low_share(length, warns):
    meter = LossMeter(RATE_HZ)
    meter.add(np.where(np.arange(1600) % 500 < length, np.nan, 1.0)[:, None])
    assert bool(meter.warning()) == warns


def test_a_failed_electrode_is_no_packet_loss(model, run):
    live, counters = live_decoder(model)
    feed(live, np.where(np.arange(21) == 0, np.nan, run.signal[:1600]))
    assert counters.lost_samples == 0


def test_loss_that_leaves_no_label_is_given_as_the_reason(model, run):
    live, _ = live_decoder(model)
    feed(live, np.where(lost_mask(1600, 0.4)[:, None], np.nan, run.signal[:1600]))
    assert re.search("No labels.* gap. The packet loss has reached (3[5-9]|4[0-5])%", live.fault())


@pytest.mark.parametrize(("chunk", "warns"), [(16, False), (80, True)])
def test_half_second_bursts_are_warned_of(model, run, chunk, warns):
    live, _ = live_decoder(model)
    feed(live, run.signal[:1600], chunk=chunk)
    assert ("bursts of about 0.5 s" in " ".join(live.warnings())) == warns


def test_samples_that_only_trickle_in_are_a_fault_until_predictions_come(model, run):
    live, _ = live_decoder(model)
    stamps = START + np.arange(400) / RATE_HZ
    for row in range(10):
        live.feed(run.signal[row : row + 1], stamps[row : row + 1], START + row / 2)
    assert "far more slowly than the stream's rate" in live.reception.fault(model.manifest.timing)
    live.feed(run.signal[10:400], stamps[10:], START + 5)
    assert live.reception.fault(model.manifest.timing) is None


def test_stamps_in_milliseconds_are_named_where_they_pass_for_packet_loss(model, run):
    """At 500 Hz they step by two seconds, which is short enough to be taken for a gap between any two samples."""
    live, _ = live_decoder(model, rate_hz=500.0)
    times = START + np.arange(200) / 500
    for rows in np.split(np.arange(200), 20):
        live.feed(run.signal[rows], 1000 * times[rows], times[rows[-1]] + 0.001)
    assert "in seconds, not in milliseconds" in live.fault()


@pytest.mark.slow
def test_a_unicorns_counter_gives_the_loss_to_the_status_the_metrics_and_a_recording(broker, subscriber, tmp_path):
    """The stamps are times of arrival, so the counter alone can tell."""
    rig = unicorn()
    is_lost = losses_after_the_start(len(rig.run.signal), 0.03, run=2)
    eeg = rig.streams[0]
    eeg.rows = eeg.rows[~is_lost]
    eeg.times_s = (np.flatnonzero(~is_lost) // 10 * 10) / 250
    port = free_port()
    with Playing([eeg]), serving("builtin", "--stream", rig.name, "--broker", broker.url, "--metrics-port", port):
        status = subscriber.wait("status", lambda each: each["counters"]["samples"] == len(is_lost))[-1]
        metrics = urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
    assert status["counters"]["lost_samples"] == is_lost.sum()
    assert status["packet_loss"] == pytest.approx(is_lost[-2500:].mean(), abs=1e-4)
    assert f'rolandic_packet_loss_ratio{{id="{rig.name}"}} {status["packet_loss"]}' in metrics

    eeg.name = unique("Unicorn")
    path = tmp_path / "lossy.vhdr"
    with Playing([eeg]), Child(*ROLANDIC, "record", "--stream", eeg.name, "--duration", 20, "-o", path) as recorder:
        assert recorder.process.wait(90) == 0, recorder.output
    recording = read_recording(path)
    np.testing.assert_array_equal(np.isnan(recording.signal[:5000]).all(axis=1), is_lost[:5000])
    assert "are lost in" in " ".join(recording.warnings)
    marked_s = mne.io.read_raw_brainvision(path, verbose="ERROR").annotations.duration.sum()
    assert round(marked_s * 250) == np.isnan(recording.signal[:, 0]).sum()
