"""From the rows of a driver to the stream's samples and stamps, on made-up rows and with no waiting."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rolandic.headset.boards import Board, descriptions
from rolandic.headset.clocks import DeviceClock
from rolandic.headset.reception import ReceptionLog
from rolandic.headset.samples import SampleReader
from rolandic.transport.lsl.timeline import GapFinder
from tests.support.boards import counts_of
from tests.support.devices.radio import lost_mask

pytestmark = pytest.mark.needs("brainflow")

UNIX_S = 1.7e9
RADIOS = st.fixed_dictionaries(
    {"loss": st.sampled_from([0.02, 0.05, 0.1]), "run": st.sampled_from([1, 2, 4]), "seed": st.integers(0, 1000)}
)
CHUNKS = st.integers(1, 130)


@pytest.fixture(autouse=True)
def lsl_time_is_unix_time(monkeypatch):
    """Leave the timestamps of a host's clock as they are, so that tests can compare them."""
    monkeypatch.setattr("rolandic.headset.clocks.HostClock.to_lsl", lambda self, stamps_s, now_s: stamps_s)


def board_named(name, master=None, **connection):
    """Return a board with these settings, without the checks of `choose_board`."""
    return Board(name, master or name, connection)


def read(board, values, counts, stamps, chunk=7):
    """Pass rows through a reader in chunks, and return the samples and stamps that it gives.

    ``values`` has a column for each electrode, or is one column for them all.
    """
    layout = board.driver_description
    table = np.zeros((layout["num_rows"], len(counts)))
    table[layout["eeg_channels"]] = np.transpose(values)
    table[layout["package_num_channel"]] = counts
    table[layout["timestamp_channel"]] = stamps
    reader = SampleReader(board, board.description["sampling_rate"])
    parts = [reader.read(table[:, first : first + chunk], UNIX_S + first) for first in range(0, len(counts), chunk)]
    return np.concatenate([samples for samples, _ in parts]), np.concatenate([stamps for _, stamps in parts])


def losses(count, radio):
    """Return which packets are lost. The first two and the last two arrive, since nothing tells of a loss beyond."""
    is_lost = lost_mask(count, **radio)
    is_lost[[0, 1, -2, -1]] = False
    return is_lost


def assert_marked(board, counts, is_lost, stamps=None, chunk=7):
    """Check that a reader given all but the lost rows has every sample in its place, and NaN for the lost ones."""
    numbers = np.arange(len(counts), dtype=float)
    if stamps is None:
        stamps = UNIX_S + numbers / board.description["sampling_rate"]
    samples, _ = read(board, numbers[~is_lost], counts[~is_lost], stamps[~is_lost], chunk)
    np.testing.assert_array_equal(samples[:, 0], np.where(is_lost, np.nan, numbers))


@given(RADIOS, CHUNKS, st.sampled_from([("cyton", 1), ("unicorn", 1), ("ganglion-native", 2), ("muse-2", 12)]))
def test_known_counters_are_exact_from_the_start_in_any_chunks(radio, chunk, kind):
    name, samples_a_packet = kind
    is_lost = losses(600, radio).repeat(samples_a_packet)
    assert_marked(board_named(name), counts_of(name, len(is_lost)), is_lost, chunk=chunk)


@given(st.sets(st.integers(300, 898), max_size=40), CHUNKS, st.sampled_from([(1, 256), (2, 256), (1, 2**32)]))
def test_an_unknown_counter_is_worked_out(lost, chunk, counting):
    step, cycle = counting
    numbers = np.arange(900)
    assert_marked(board_named("brainbit"), numbers * step % cycle, np.isin(numbers, list(lost)), chunk=chunk)


@given(RADIOS, st.sampled_from([0, 100]), st.sampled_from([2, 3]))
def test_both_firmwares_of_the_ganglion_are_counted_with_and_without_the_accelerometer(radio, first_count, firmware):
    cycle = first_count + np.arange(100) if firmware == 3 else np.append(0, first_count + np.arange(1, 101))
    packets = np.tile(cycle, 5)
    sizes = np.where((packets == 0) & (firmware == 2), 1, 2)
    board = board_named("ganglion-native", other_info=f"fw:{firmware}")
    assert_marked(board, packets.repeat(sizes), losses(len(packets), radio).repeat(sizes))


@pytest.mark.parametrize(("other_info", "warnings"), [("", 1), ("fw:2", 0), ("fw:auto", 0)])
def test_a_ganglion_with_firmware_2_is_noticed(caplog, other_info, warnings):
    counts = np.tile(np.append(0, np.arange(1, 101).repeat(2)), 3)
    assert_marked(board_named("ganglion-native", other_info=other_info), counts, np.zeros(len(counts), bool))
    assert caplog.text.count("--other-info fw:2") == warnings


def test_a_unicorn_whose_reads_fail_does_not_repeat_its_last_sample():
    counts = np.array([1, 2, 3, 3, 3, 3, 4.0])
    samples, _ = read(board_named("unicorn"), counts, counts, UNIX_S + np.arange(7) / 250, chunk=2)
    assert samples[:, 0].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("master", ["cyton", "cyton-daisy", "unicorn", "ganglion", "crown"])
def test_a_table_with_no_counter_is_played_as_it_is(master):
    numbers = np.arange(1.0, 301)
    stamps = UNIX_S + numbers / descriptions()[master]["sampling_rate"]
    samples, _ = read(board_named("playback", master), numbers, np.zeros(300), stamps)
    np.testing.assert_array_equal(samples[:299, -1], numbers[:299])


def test_a_counter_that_begins_again_is_no_loss():
    counts = np.append(np.arange(40), np.arange(40))
    assert_marked(board_named("cyton"), counts, np.zeros(80, bool))


@given(RADIOS, CHUNKS)
def test_a_daisys_packets_are_joined_in_any_chunks(radio, chunk):
    numbers = np.arange(1.0, 601)
    is_kept = ~losses(600, radio)
    counts = np.arange(600) % 256
    samples, _ = read(
        board_named("cyton-daisy"), numbers[is_kept], counts[is_kept], UNIX_S + numbers[is_kept] / 250, chunk
    )
    packets = np.where(is_kept, numbers, np.nan)
    np.testing.assert_array_equal(samples[:, [8, 0]], packets.reshape(-1, 2))


def rows_of_the_daisy_driver(packets):
    """Return the values, counts and stamps that the driver makes of these packets, each of which holds its number."""
    row = np.zeros(16)
    count = 0
    rows = []
    for number in packets:
        if number % 2 == 0:
            row[8:] = number + 1
            count = number % 256
        else:
            row[:8] = number + 1
            rows.append((row.copy(), count, UNIX_S + number / 250))
    return [np.array(column) for column in zip(*rows, strict=True)]


@given(RADIOS, CHUNKS)
def test_no_half_of_the_daisy_drivers_rows_is_out_of_place(radio, chunk):
    is_kept = ~losses(600, radio)
    rows = rows_of_the_daisy_driver([*np.flatnonzero(is_kept), 600, 601])
    samples, _ = read(board_named("playback", "cyton-daisy"), *rows, chunk)
    packets = samples[:, [8, 0]].ravel()
    assert len(packets) == 600
    is_given = ~np.isnan(packets)
    np.testing.assert_array_equal(packets[is_given], np.arange(1, 601)[is_given])
    assert (~is_given).sum() <= 3 * (~is_kept).sum()


@pytest.mark.parametrize("lost", [0, 4])
def test_only_the_stale_half_is_marked_when_the_daisy_driver_misses_an_even_packet(lost):
    rows = rows_of_the_daisy_driver(np.delete(np.arange(12), lost))
    samples, _ = read(board_named("playback", "cyton-daisy"), *rows)
    assert np.flatnonzero(np.isnan(samples[:, [8, 0]].ravel())).tolist() == [lost]


@given(RADIOS, CHUNKS, st.sampled_from([16, 25, 32, 256, 2**31]), st.sampled_from([0, 3]))
def test_a_crown_is_counted_whatever_its_counters_range(radio, chunk, cycle, decimals):
    numbers = np.arange(900)
    stamps_ms = np.round((UNIX_S + numbers / 256) * 1000, decimals)
    assert_marked(board_named("crown"), (numbers + 11) % cycle, losses(900, radio), stamps_ms, chunk)


@pytest.mark.parametrize(
    ("start_s", "unit"), [(UNIX_S, 1000), (60, 1000), (UNIX_S, 1)], ids=["ms", "ms of a clock never set", "seconds"]
)
def test_a_crowns_stamps_show_a_loss_of_whole_cycles(start_s, unit):
    numbers = np.arange(600)
    stamps = (start_s + numbers / 256) * unit
    assert_marked(board_named("crown"), numbers % 16, (numbers >= 300) & (numbers < 335), stamps)


@pytest.mark.parametrize("unevenness", ["jitter", "one stamp a batch"])
def test_a_crowns_uneven_stamps_are_not_taken_for_losses(unevenness):
    numbers = np.arange(2000)
    if unevenness == "jitter":
        stamps_ms = numbers * 1000 / 256 + np.random.default_rng(0).uniform(0, 12, 2000)
    else:
        stamps_ms = numbers // 16 * 62.5
    is_lost = losses(2000, {"loss": 0.02, "run": 4, "seed": 0}) & (numbers > 100)
    assert_marked(board_named("crown"), numbers % 32, is_lost, UNIX_S * 1000 + stamps_ms)


def test_a_crowns_datagram_that_is_repeated_or_overtaken_shifts_nothing():
    numbers = np.array([*range(50), 49, 50, 52, 51, *range(53, 63), 64, 63, *range(65, 80)], float)
    samples, _ = read(board_named("crown"), numbers, numbers % 32, (UNIX_S + numbers / 256) * 1000)
    expected = np.arange(80.0)
    expected[[51, 63]] = np.nan
    np.testing.assert_array_equal(samples[:, 0], expected)


@pytest.mark.parametrize("stamp", [np.nan, np.inf, 1e300])
def test_a_crowns_row_with_no_usable_stamp_counts_as_lost(stamp):
    numbers = np.arange(20.0)
    stamps_ms = np.where(numbers == 5, stamp, (UNIX_S + numbers / 256) * 1000)
    samples, _ = read(board_named("crown"), numbers, numbers, stamps_ms)
    np.testing.assert_array_equal(samples[:, 0], np.where(numbers == 5, np.nan, numbers))


def seconds_taken_for_gaps(stamps, rate_hz, chunk=4):
    """Return the gaps that the service would find in these stamps, beyond the rows of NaN."""
    finder = GapFinder(rate_hz)
    found = []
    for first in range(0, len(stamps), chunk):
        part = stamps[first : first + chunk]
        found += [piece.lost_s for piece in finder.feed(part[:, None], part, part[-1]) if piece.lost_s]
    return found


def test_a_loss_that_outlasts_the_counter_still_shows_in_the_stamps():
    """The counter tells of only 10 of these 266 samples. If that were all, the decoder would bridge a whole second."""
    numbers = np.delete(np.arange(1500.0), range(600, 866))
    arrivals = UNIX_S + np.ceil(numbers / 4) * 0.016 + np.random.default_rng(0).uniform(0, 0.002, len(numbers))
    _, stamps = read(board_named("cyton"), numbers, numbers % 256, arrivals)
    assert seconds_taken_for_gaps(stamps, 250) == [pytest.approx(256 / 250, abs=0.03)]


def on_the_lsl_clock(device_s, arrivals_s):
    """Convert batches of 16 stamps, each of which arrives at its time."""
    clock = DeviceClock()
    batches = zip(device_s.reshape(-1, 16), arrivals_s, strict=True)
    return np.concatenate([clock.to_lsl(batch, arrival_s) for batch, arrival_s in batches])


@pytest.mark.parametrize("drift", [-1e-3, 0, 1e-3])
def test_a_devices_clock_is_followed_for_ten_minutes_and_a_delay_still_shows(drift):
    true_s = 500 + np.arange(256 * 600) / 256
    delays_s = np.random.default_rng(0).exponential(0.004, len(true_s) // 16)
    delays_s[8000:8005] += [0.3, 0.24, 0.18, 0.12, 0.06]
    stamps = on_the_lsl_clock(UNIX_S + true_s * (1 + drift), true_s[15::16] + delays_s)
    np.testing.assert_allclose(stamps, true_s, atol=0.01, rtol=0)
    assert not seconds_taken_for_gaps(stamps, 256, chunk=16)


@pytest.mark.parametrize("jump_s", [-3600, -2, 2, 3600])
def test_a_devices_clock_may_be_set_while_it_runs(jump_s):
    true_s = 500 + np.arange(2560) / 256
    stamps = on_the_lsl_clock(UNIX_S + true_s + jump_s * (true_s > 505.02), true_s[15::16] + 0.002)
    np.testing.assert_allclose(stamps, true_s, atol=0.07, rtol=0)
    assert (np.diff(stamps) >= 0).all()


def test_loss_is_logged_once_and_only_while_it_matters(caplog):
    caplog.set_level(logging.INFO, "rolandic")
    log = ReceptionLog(250)
    said = []
    for minute, loss in enumerate([0.02, 0.1, 0.1, 0.0]):
        caplog.clear()
        samples = np.where(lost_mask(15_000, loss, 4, minute)[:, None], np.nan, np.ones(8))
        for first in range(0, 15_000, 4):
            log.observe(samples[first : first + 4], minute * 60 + first / 250)
        said.append([record.levelname for record in caplog.records])
    assert said == [[], ["WARNING"], [], ["INFO"]]
