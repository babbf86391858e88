"""Filter design, block filtering, the ring buffer, resampling and Welch's spectrum, held to SciPy and to pure tones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rolandic.dsp import design
from rolandic.dsp.filters import BlockFilter, convolution_rows
from rolandic.dsp.resampling import Resampler
from rolandic.dsp.ring import RingBuffer
from rolandic.dsp.spectral import welch

KINDS = ("fir", "butterworth")


def gain(kernel, tones_hz, rate_hz):
    """Return a kernel's gain at these frequencies."""
    return np.abs(signal.freqz(kernel, worN=np.array(tones_hz, float), fs=rate_hz)[1])


def filtered(kernel, samples, hop=16):
    """Return the samples after they have passed through a `BlockFilter`, hop by hop."""
    running = BlockFilter([convolution_rows(kernel[None, None], hop)], samples.shape[1])
    blocks = []
    for block in samples.reshape(-1, hop, samples.shape[1]):
        running.step(block)
        blocks.append(running.output.copy())
    return np.concatenate(blocks)


@pytest.mark.parametrize("kind", KINDS)
def test_the_band_passes_and_the_rest_does_not(kind):
    kernel = design.band_kernel((8, 30), 160.0, kind, (50.0,))
    assert gain(kernel, [12, 18, 24], 160) == pytest.approx(1, abs=0.08)
    assert gain(kernel, [0.5, 3, 70], 160).max() < 0.02


@pytest.mark.parametrize("mains_hz", [50.0, 60.0])
def test_the_notch_takes_every_harmonic_even_within_the_band(mains_hz):
    kernel = design.band_kernel((8, 200), 500.0, "fir", (mains_hz,))
    assert gain(kernel, np.arange(mains_hz, 245, mains_hz), 500).max() < 1e-9
    assert gain(kernel, [mains_hz + 20], 500) > 0.9


@pytest.mark.parametrize(("band_hz", "rate_hz"), [((8, 30), 160.0), ((7, 11), 125.0), ((0.5, 90), 1000.0)])
def test_the_fir_kernel_keeps_the_gains_of_the_linear_phase_design(band_hz, rate_hz):
    linear = signal.firwin(round(rate_hz) | 1, band_hz, pass_zero=False, fs=rate_hz)
    ours = design.band_kernel(band_hz, rate_hz, "fir", ())
    tones_hz = np.linspace(4, rate_hz / 2.1, 200)
    np.testing.assert_allclose(gain(ours, tones_hz, rate_hz), gain(linear, tones_hz, rate_hz), atol=0.02)


def test_minimum_phase_keeps_the_delay_far_below_linear_phase():
    kernel = design.band_kernel((8, 30), 160.0, "fir", ())
    assert design.delay_s(kernel[None, None], 160.0) < 0.5 / 4


@pytest.mark.parametrize("kind", KINDS)
def test_block_filtering_is_convolution_and_an_offset_leaves_no_transient(kind):
    kernel = design.band_kernel((8, 30), 160.0, kind, (50.0,))
    noise = np.random.default_rng(0).normal(size=(800, 2))
    expected = signal.lfilter(kernel, 1, noise - noise[0], axis=0)
    np.testing.assert_allclose(filtered(kernel, noise + 150_000), expected, atol=1e-7)


@given(st.lists(st.integers(0, 25), max_size=30))
def test_the_ring_holds_the_latest_rows(sizes):
    ring = RingBuffer(10, 1)
    written = [0.0] * 10
    for size in sizes:
        rows = np.arange(len(written), len(written) + size, dtype=float)
        ring.write(rows[:, None])
        written += rows.tolist()
        assert ring.latest()[:, 0].tolist() == written[-10:]


def resampled(tone_hz, source_hz, target_hz):
    """Resample ten seconds of a tone on a large offset, and return the tone and the resampler's stated delay."""
    resampler = Resampler(source_hz, target_hz, round(target_hz / 10), 1)
    wave = 1e5 + np.sin(2 * np.pi * tone_hz * np.arange(10 * source_hz) / source_hz)
    hop_ends = [resampler.end_of(count) for count in range(1, resampler.blocks_in(len(wave)))]
    blocks = [resampler.next_block(hop) for hop in np.split(wave[:, None], hop_ends)]
    return np.concatenate(blocks)[:, 0] - 1e5, resampler.delay_s


@pytest.mark.parametrize(("source_hz", "target_hz"), [(1000, 200), (128, 160), (2048, 160), (125, 160), (250, 160)])
def test_resampling_keeps_a_tone_and_delays_it_as_stated(source_hz, target_hz):
    samples, delay_s = resampled(12, source_hz, target_hz)
    times_s = np.arange(1, len(samples) + 1) / target_hz - 1 / source_hz - delay_s
    assert len(samples) == 10 * target_hz
    np.testing.assert_allclose(samples[50:], np.sin(2 * np.pi * 12 * times_s)[50:], atol=0.005)


def test_resampling_folds_nothing_into_the_band():
    assert np.abs(resampled(185, 1000, 200)[0][50:]).max() < 0.002


def test_welch_equals_scipy():
    windows = np.random.default_rng(0).normal(size=(2, 3, 320))
    expected = signal.welch(windows, 160, nperseg=80, detrend=False)
    for ours, theirs in zip(welch(windows, 160), expected, strict=True):
        np.testing.assert_allclose(ours, theirs)
