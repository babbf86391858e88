"""Tests fitting a clock to timestamps with any jitter, bursts and outliers, with and without a real hole."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic.recordings.contents import Contents
from rolandic.recordings.repair.placing import TimedMarker, place_in_time
from rolandic.recordings.repair.timestamps import Timestamps
from rolandic.utils.arrays import true_runs

DURATION_S = 60
# Each fault has a part of the recording to itself, since a hole under false timestamps cannot be placed.
STALL_AT_S = 5
GLITCH_AT_S = 15
HOLE_AT_S = 40


@dataclass
class Link:
    """How a device's samples get their timestamps."""

    rate_hz: int
    is_declared: bool
    stamping: str
    burst_s: float
    jitter_s: float
    stall_s: float
    glitch_s: float
    glitch_offset_s: float
    outliers: int
    seed: int

    def stamps_s(self, hole_s=0.0):
        random = np.random.default_rng(self.seed)
        rows = np.arange(DURATION_S * self.rate_hz)
        times_s = rows / self.rate_hz
        burst_rows = max(1, round(self.burst_s * self.rate_hz))
        place_in_burst = rows % burst_rows
        stamps_s = {
            "each sample": times_s,
            "at a burst's end": times_s + (burst_rows - 1 - place_in_burst) / self.rate_hz,
            "evenly within a burst": times_s - place_in_burst / self.rate_hz + place_in_burst * 2e-4,
            "by a coarse clock": np.floor(times_s / self.burst_s) * self.burst_s,
        }[self.stamping]
        stamps_s = stamps_s + random.normal(0, self.jitter_s, len(rows))
        is_held = (times_s >= STALL_AT_S) & (times_s < STALL_AT_S + self.stall_s)
        stamps_s[is_held] = np.maximum(stamps_s[is_held], STALL_AT_S + self.stall_s)
        stamps_s[(times_s >= GLITCH_AT_S) & (times_s < GLITCH_AT_S + self.glitch_s)] += self.glitch_offset_s
        stamps_s[times_s >= HOLE_AT_S] += hole_s
        errors_s = random.choice([-1, 1], self.outliers) * 10 ** random.uniform(-2, 6, self.outliers)
        stamps_s[random.choice(rows, self.outliers, replace=False)] += errors_s
        return 1.7e9 + stamps_s

    @property
    def blur_s(self):
        """How far a sound timestamp may lie from its sample's true time."""
        burst_s = 0 if self.stamping == "each sample" else self.burst_s
        return burst_s + 6 * self.jitter_s + 3 / self.rate_hz


LINKS = st.builds(
    Link,
    rate_hz=st.sampled_from([125, 128, 160, 250, 256, 500]),
    is_declared=st.booleans(),
    stamping=st.sampled_from(["each sample", "at a burst's end", "evenly within a burst", "by a coarse clock"]),
    burst_s=st.sampled_from([0.03, 0.05, 0.1, 0.25, 0.5, 1.0]),
    jitter_s=st.sampled_from([0, 1e-4, 1e-3, 5e-3, 0.03]),
    stall_s=st.sampled_from([0, 0.3, 3]),
    glitch_s=st.sampled_from([0, 0.2, 3]),
    glitch_offset_s=st.sampled_from([-1e6, -40, 7, 3600]),
    outliers=st.integers(0, 60),
    seed=st.integers(0, 1000),
)


def placed(stamps_s, declared_hz=None, given_hz=None, markers=()):
    """Return contents whose one column numbers the rows, after they were placed by these timestamps."""
    contents = Contents(np.arange(len(stamps_s), dtype=float)[:, None], [""], declared_hz)
    place_in_time(contents, Timestamps.of(stamps_s), given_hz, {"cues": markers})
    return contents


def gaps_of(contents):
    return true_runs(np.isnan(contents.signal[:, 0]))


@settings(max_examples=100, derandomize=True)
@given(LINKS)
def test_without_loss_the_signal_comes_back_whole(link):
    cues_s = [STALL_AT_S + 1, GLITCH_AT_S + 0.1, 50]
    markers = [TimedMarker(1.7e9 + time_s, "left") for time_s in cues_s]
    contents = placed(link.stamps_s(), link.rate_hz if link.is_declared else None, markers=markers)
    assert contents.rate_hz == link.rate_hz
    assert ["long bursts" in each for each in contents.warnings] == [True] * (link.blur_s > 1)
    assert contents.signal[:, 0].tolist() == list(range(DURATION_S * link.rate_hz))
    assert [event.sample / link.rate_hz for event in contents.events] == pytest.approx(cues_s, abs=link.blur_s)


@settings(max_examples=100, derandomize=True)
@given(LINKS, st.sampled_from([0.1, 1, 20]))
def test_a_real_hole_is_found(link, hole_s):
    hole_s = max(hole_s, 2 * link.blur_s)
    contents = placed(link.stamps_s(hole_s), link.rate_hz if link.is_declared else None)
    assert contents.rate_hz == link.rate_hz
    expected_s = np.array([[HOLE_AT_S, HOLE_AT_S + hole_s]])
    assert gaps_of(contents) / link.rate_hz == pytest.approx(expected_s, abs=link.blur_s)


def test_one_lost_burst_is_found():
    rows = np.delete(np.arange(20_000), slice(8000, 8080))
    assert gaps_of(placed(rows // 80 / 2 + rows % 80 * 2e-4)) == pytest.approx(np.array([[8000, 8080]]), abs=8)


def test_trials_with_pauses_between_them_are_not_taken_for_bursts():
    trial, row = np.divmod(np.arange(15 * 640), 640)
    contents = placed(trial * 10 + row / 160 + np.random.default_rng(0).normal(0, 2e-3, len(row)))
    assert (contents.rate_hz, len(gaps_of(contents))) == (160, 14)


def test_a_backlog_at_the_start_gives_no_false_rate():
    contents = placed(np.maximum(np.arange(9600) / 160, 3))
    assert (contents.rate_hz, len(contents.signal)) == (160, 9600)


def test_a_small_correction_of_the_clock_is_no_join():
    rows = np.arange(9600)
    contents = placed(rows / 160 - 0.1 * (rows > 5000))
    assert (contents.rate_hz, len(contents.signal), contents.warnings) == (160, 9600, [])


def test_timestamps_in_another_unit_do_not_overrule_the_declared_rate():
    contents = placed(np.arange(9600) / 160 * 1000, declared_hz=160)
    assert (contents.rate_hz, len(contents.signal)) == (160, 9600) and "declared rate is used" in contents.warnings[0]


def test_the_given_rate_decides_between_periodic_loss_and_uneven_steps():
    rows = np.arange(20_000)
    stamps_s = rows[rows % 10 < 8] / 160
    assert "If nothing was lost, give --rate 128" in placed(stamps_s).warnings[0]
    whole = placed(stamps_s, given_hz=128)
    assert (len(whole.signal), whole.warnings) == (16_000, [])
    assert "--rate 250 is used, although" in placed(stamps_s, given_hz=250).warnings[0]


@pytest.mark.parametrize("stamped_row", [0, 319])
def test_markers_are_placed_on_the_line_through_long_bursts(stamped_row):
    rows = np.arange(19_200)
    cues_s = np.arange(5, 115, 8.3)
    contents = placed((rows // 320 * 320 + stamped_row) / 160, markers=[TimedMarker(each, "left") for each in cues_s])
    errors_s = np.array([event.sample / 160 for event in contents.events]) - cues_s
    assert np.abs(errors_s).max() < 1.1 and "may be off by 1.0 s" in contents.warnings[0]


@pytest.mark.parametrize(
    ("rows", "stamp_of", "is_told"),
    [
        (slice(8000, 8500), lambda stamps_s: 0, False),
        (slice(64), lambda stamps_s: stamps_s + 40, True),
        (slice(100), lambda stamps_s: stamps_s - 1000, True),
        (slice(-100, None), lambda stamps_s: 0, True),
    ],
)
def test_zeros_and_false_timestamps_at_either_end_are_no_gap(rows, stamp_of, is_told):
    stamps_s = 5000 + np.arange(20_000) / 160
    stamps_s[rows] = stamp_of(stamps_s[rows])
    contents = placed(stamps_s, markers=[TimedMarker(5100, "left")])
    assert (len(contents.signal), contents.events[0].sample, bool(contents.warnings)) == (20_000, 16_000, is_told)


@pytest.mark.parametrize("row", [12, 60, 19_720])
def test_a_hole_near_either_end_is_found(row):
    rows = np.delete(np.arange(20_000), slice(row, row + 240))
    assert gaps_of(placed(rows / 160)).tolist() == [[row, row + 240]]
