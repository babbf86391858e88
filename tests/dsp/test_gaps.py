"""Filling short gaps: the estimates, and when they are made."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from rolandic.dsp.autoregression import fit_error_filter, interpolate
from rolandic.dsp.gaps import JOIN_SAMPLES, GapFiller, longest_filled_gap, short_gaps, with_short_gaps_filled
from rolandic.recordings.simulated import SimulatedBrain
from tests.support.devices.radio import lost_mask

RATE_HZ = 250
HOP = 25
LONGEST = 12
RESONANCE = [1, -1.6, 0.9]


def eeg(seconds, rate_hz=RATE_HZ):
    """Return simulated EEG of three channels."""
    return SimulatedBrain(rate_hz, ["C3", "Cz", "C4"], seed=1).next(round(seconds * rate_hz)).astype(float)


def without(samples, lost):
    """Return a copy of the samples with these rows lost."""
    damaged = samples.copy()
    damaged[lost] = np.nan
    return damaged


def new_filler(rate_hz=RATE_HZ):
    return GapFiller(rate_hz, 3, lambda hops: hops * round(rate_hz / 10), window_hops=10)


def hops_of(chunks, rate_hz=RATE_HZ):
    """Return each hop that comes out, with the number of samples that had gone in by then."""
    filler = new_filler(rate_hz)
    hops = []
    for chunk in chunks:
        hops += [(filler.received, hop.copy()) for hop in filler.push(chunk)]
    return hops


def filled(samples, rate_hz=RATE_HZ):
    """Return the samples after they have passed through a `GapFiller`."""
    return np.concatenate([hop for _, hop in hops_of([samples], rate_hz)])


def power_in_band(samples, rate_hz=RATE_HZ):
    """Return the mean power from 8 to 30 Hz."""
    sections = signal.butter(8, (8, 30), "bandpass", fs=rate_hz, output="sos")
    return np.mean(signal.sosfilt(sections, samples, axis=0) ** 2)


def test_an_estimate_is_the_conditional_mean_of_the_gaussian_process():
    response = signal.lfilter([1], RESONANCE, signal.unit_impulse(2000))
    covariance = linalg.toeplitz(np.correlate(response, response, "full")[1999:][:60])
    values = np.random.default_rng(0).multivariate_normal(np.zeros(60), covariance)
    values[0] = 0  # Estimates are made around the first sample, and this process has a mean of zero.
    is_lost = np.isin(np.arange(60), [20, 21, 22, 23, 26, 58])
    known = linalg.solve(covariance[np.ix_(~is_lost, ~is_lost)], values[~is_lost])
    expected = covariance[np.ix_(is_lost, ~is_lost)] @ known

    estimated = interpolate(without(values, is_lost)[:, None], is_lost[:, None], np.array(RESONANCE[::-1]))

    np.testing.assert_allclose(estimated[is_lost, 0], expected, atol=1e-6)


def test_the_fit_finds_a_known_model_through_gaps_and_a_spike():
    steps = signal.lfilter([1], RESONANCE, np.random.default_rng(0).normal(size=(1000, 4)), axis=0)
    samples = without(1e5 + steps.cumsum(axis=0), lost_mask(1000, 0.05))
    samples[500, 0] += 1e4
    error_filter = fit_error_filter(samples, short_gaps(samples, LONGEST), order=2)
    np.testing.assert_allclose(error_filter[::-1], np.convolve(RESONANCE, [1, -1]), atol=0.05)


@pytest.mark.parametrize("fill", [filled, with_short_gaps_filled])
@pytest.mark.parametrize(("rate_hz", "mains_hz"), [(250, 50.02), (125, 59.9), (1000, 50.3)])
@pytest.mark.parametrize("run", [1, 4])
def test_strong_hum_stays_out_of_the_bands(fill, rate_hz, mains_hz, run):
    brain = eeg(20, rate_hz)
    phases = 2 * np.pi * mains_hz * np.arange(len(brain))[:, None] / rate_hz + [0, 1, 2]
    whole = brain + [2000, 100, 0] * np.sin(phases) + [50, 5, 0] * np.sin(2 * phases) + 40_000
    is_lost = lost_mask(len(whole), 0.02, run)
    rows = np.arange(len(whole))
    straight = np.column_stack([np.interp(rows, rows[~is_lost], column[~is_lost]) for column in whole.T])

    judged = slice(rate_hz, 19 * rate_hz)
    error = fill(without(whole, is_lost), rate_hz)[judged] - whole[judged]

    assert power_in_band(error, rate_hz) < 0.03 * power_in_band(brain, rate_hz)
    assert power_in_band(error, rate_hz) < 0.01 * power_in_band((straight - whole)[judged], rate_hz)


@pytest.mark.parametrize(
    ("lost", "passed_on_at", "is_filled"),
    [
        (slice(510, 514), 525, True),
        (slice(520, 524), 525, True),
        (slice(520, 525), 526, True),
        (slice(524, 524 + LONGEST), 525 + LONGEST, True),
        (slice(524, 525 + LONGEST), 525 + LONGEST, False),
        (slice(524, 900), 525 + LONGEST, False),
        (slice(505, 900), 525, False),
    ],
)
def test_a_hop_waits_for_the_sample_that_ends_its_gap_and_no_longer(lost, passed_on_at, is_filled):
    received, hop = hops_of([without(eeg(4), lost)])[20]
    assert received == passed_on_at
    assert np.isfinite(hop).all() == is_filled


def test_an_absent_channel_delays_nothing_and_the_others_are_filled():
    samples = without(eeg(4), slice(510, 514))
    samples[:, 1] = np.nan
    hops = hops_of([samples])
    assert [received for received, _ in hops] == list(range(HOP, 1001, HOP))
    assert np.isnan(hops[20][1]).sum(axis=0).tolist() == [0, HOP, 0]


def test_samples_that_came_are_unchanged_and_a_flat_channel_stays_flat():
    whole = eeg(6)
    whole[:, 1] = 187_500.0
    is_lost = lost_mask(len(whole), 0.05, 4) & (np.arange(len(whole)) > RATE_HZ)
    result = filled(without(whole, is_lost))
    np.testing.assert_array_equal(result[~is_lost[: len(result)]], whole[: len(result)][~is_lost[: len(result)]])
    assert set(result[:, 1]) == {187_500.0}


@pytest.mark.parametrize("rate_hz", [125, 250, 2048, 50_000])
def test_a_join_is_never_filled(rate_hz):
    assert longest_filled_gap(rate_hz) < JOIN_SAMPLES


GAPS = st.lists(st.tuples(st.integers(0, 999), st.integers(1, 16), st.sampled_from([slice(None), 0, 2])), max_size=25)


@given(GAPS, st.lists(st.integers(0, 1000), max_size=80), st.integers(200, 999))
def test_neither_the_chunking_nor_a_later_sample_matters(gaps, cuts, first_changed):
    samples = eeg(4)
    for start, length, channels in gaps:
        samples[start : start + length, channels] = np.nan
    at_once = hops_of([samples])
    np.testing.assert_equal(hops_of(np.split(samples, sorted(cuts))), at_once)

    samples[first_changed:] = 1e3
    earlier = [(received, hop) for received, hop in at_once if received <= first_changed]
    np.testing.assert_equal(hops_of([samples])[: len(earlier)], earlier)
