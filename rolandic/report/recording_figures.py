"""Figures of a recording. They use the decoder's own causal filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, signal

from rolandic.dsp.design import band_kernel
from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.eeg.channels import default_channels
from rolandic.errors import RecordingError
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.report.style import can_map, colour, new_figure, scalp_map
from rolandic.utils.arrays import Array

_BANDS_HZ = {"theta": (4, 8), "mu": (8, 13), "beta": (13, 30)}
_MOTOR = ("C3", "Cz", "C4")
_TRACE_S = 20.0
_TRACE_CHANNELS = 10
_BEFORE_S = 1.5
_AFTER_S = 5.0
_SPECTRUM_PIECES = 300


def recording_figures(recording: Recording) -> Iterator[tuple[str, Figure]]:
    if not recording.live_channels or recording.rate_hz <= 60 or recording.duration_s < 1:
        raise RecordingError(
            f"{recording.name} has too little EEG to plot.", "It needs a second or more, at over 60 Hz."
        )
    title = recording.name + (" (simulated EEG)" if recording.simulated else "")
    channels = recording.live_channels
    raw = with_short_gaps_filled(recording.samples_of(channels), recording.rate_hz)
    frequencies, raw_density = _density(raw, recording.rate_hz)
    filtered_density = _density(_filter(raw, recording.rate_hz), recording.rate_hz, detrend=False)[1]
    powers = {
        f"{name} {low}-{high} Hz": 10
        * np.log10(raw_density[(frequencies >= low) & (frequencies < high)].mean(axis=0) * (high - low))
        for name, (low, high) in _BANDS_HZ.items()
    }
    yield "traces", _traces(recording, title)
    yield ("spectra", _spectra(frequencies, raw_density, filtered_density, title))
    yield "band-power", _band_power(powers, channels, title)
    if can_map(channels):
        yield "scalp-map", _scalp_maps(powers, channels, title)
    if recording.trials():
        yield "erd-ers", _erd(recording, title)


def _filter(raw: Array, rate_hz: float, band_hz: tuple[float, float] | None = None) -> Array:
    settings = Settings()
    kernel = band_kernel(band_hz or settings.bands_hz[0], rate_hz, settings.filter, settings.notch_hz)
    raw = with_short_gaps_filled(raw, rate_hz)
    filtered = np.full(raw.shape, np.nan, np.float32)
    for (stretch,) in ndimage.find_objects(ndimage.label(np.isfinite(raw).all(axis=1))[0]):
        for column, values in enumerate(raw[stretch].T):
            filtered[stretch, column] = signal.oaconvolve(values.astype(float) - values[0], kernel)[: len(values)]
    return filtered


def _density(samples: Array, rate_hz: float, detrend: str | bool = "linear") -> tuple[Array, Array]:
    """The median over unbroken pieces, so that artifacts and gaps do not shape it."""
    length = round(rate_hz)
    starts = np.unique(np.linspace(0, len(samples) - length, _SPECTRUM_PIECES).astype(int))
    pieces = [piece for start in starts if np.isfinite(piece := samples[start : start + length]).all()]
    if not pieces:
        raise RecordingError("The recording has no second without a gap.", "Leave out broken channels with --channels.")
    frequencies, density = signal.periodogram(np.array(pieces, float), rate_hz, "hann", detrend=detrend, axis=1)
    return frequencies, np.median(density, axis=0) / np.log(2) + 1e-12


def _shown(recording: Recording, count: int) -> list[str]:
    """C3, Cz and C4 first, where there are such."""
    usual = default_channels(recording.live_channels)
    spread = [usual[index] for index in np.linspace(0, len(usual) - 1, count).astype(int)]
    return list(dict.fromkeys([*(name for name in _MOTOR if name in usual), *spread]))[:count]


def _traces(recording: Recording, title: str) -> Figure:
    figure = new_figure(12, 8, title)
    names = _shown(recording, _TRACE_CHANNELS)
    start_s = max(0.0, recording.trials()[0].onset_s - 3) if recording.trials() else 0.0
    span = slice(round(start_s * recording.rate_hz), round((start_s + _TRACE_S) * recording.rate_hz))
    raw = recording.samples_of(names)[: span.stop]
    times_s = np.arange(len(raw))[span] / recording.rate_hz
    panels = {"Raw": raw[span], "Filtered causally, 8-30 Hz": _filter(raw, recording.rate_hz)[span]}
    for axes, (name, traces) in zip(figure.subplots(2, sharex=True), panels.items(), strict=True):
        centred = np.ma.masked_invalid(traces)
        centred -= np.ma.median(centred, axis=0)
        spacing = float(f"{6 * np.ma.filled(np.ma.median(centred.std(axis=0)), 1.0):.1g}") or 1.0
        offsets = -spacing * np.arange(len(names))
        axes.plot(times_s, centred + offsets, color="#223", linewidth=0.5)
        axes.set_yticks(offsets, names)
        axes.set(title=f"{name}; {spacing:g} µV between channels", xlim=(times_s[0], times_s[-1]))
        for cue in [cue for cue in recording.cues if times_s[0] <= cue.onset_s <= times_s[-1]][:40]:
            axes.axvline(cue.onset_s, color=colour(1), linewidth=0.8)
            axes.annotate(
                recording.announce(cue)[:16],
                (cue.onset_s, 0.97),
                (3, 0),
                ("data", "axes fraction"),
                "offset points",
                color=colour(1),
            )
    axes.set_xlabel("Time (s)")
    return figure


def _spectra(frequencies: Array, raw: Array, filtered: Array, title: str) -> Figure:
    figure = new_figure(8, 4.5, title)
    axes = figure.subplots()
    shown = (frequencies > 0) & (frequencies <= 100)
    for index, (name, density) in enumerate({"raw": raw, "filtered": filtered}.items()):
        decibels = 10 * np.log10(density[shown])
        axes.fill_between(
            frequencies[shown], *np.percentile(decibels, [10, 90], axis=1), color=colour(index), alpha=0.2, linewidth=0
        )
        axes.plot(frequencies[shown], np.median(decibels, axis=1), color=colour(index), label=name)
    top = 10 * np.log10(raw[shown].max())
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB µV²/Hz)", ylim=(top - 80, top + 3))
    axes.set_title("Spectra: the median channel, and the middle 80 %")
    axes.legend()
    return figure


def _band_power(powers: dict[str, Array], channels: tuple[str, ...], title: str) -> Figure:
    figure = new_figure(min(24, max(6, 0.19 * len(channels) + 1)), 4, title)
    axes = figure.subplots()
    for index, (name, power) in enumerate(powers.items()):
        axes.plot(power, "osD"[index], color=colour(index), label=name, markersize=4)
    axes.set_xticks(range(len(channels)), channels, rotation=90)
    axes.set(title="Band power of each channel", ylabel="Power (dB µV²)")
    axes.grid(axis="x", alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _scalp_maps(powers: dict[str, Array], channels: tuple[str, ...], title: str) -> Figure:
    figure = new_figure(11, 3.6, title)
    for axes, (name, power) in zip(figure.subplots(1, len(powers)), powers.items(), strict=True):
        figure.colorbar(scalp_map(axes, power, channels, signed=False), ax=axes, shrink=0.7, label="dB µV²")
        axes.set_title(name)
    return figure


def _erd(recording: Recording, title: str) -> Figure:
    names = _shown(recording, 3)
    rate_hz = recording.rate_hz
    figure = new_figure(4 * len(names), 6, title)
    grid = figure.subplots(2, len(names), sharex=True, sharey="row", squeeze=False)
    before_s, after_s = (
        (0.0, max(cue.duration_s for cue in recording.trials())) if recording.is_cut else (_BEFORE_S, _AFTER_S)
    )
    lags = np.arange(-round(before_s * rate_hz), round(after_s * rate_hz))
    for row, band in zip(grid, ("mu", "beta"), strict=True):
        power = _filter(recording.samples_of(names), rate_hz, _BANDS_HZ[band]) ** 2
        power = np.ma.masked_invalid(np.pad(power, ((len(lags), len(lags)), (0, 0)), constant_values=np.nan))
        epochs: dict[str, list[Any]] = {}
        for cue in recording.trials():
            epochs.setdefault(recording.classes[cue.marker], []).append(
                power[len(lags) + recording.sample_of(cue) + lags]
            )
        means = {name: np.ma.stack(each).mean(axis=0) for name, each in sorted(epochs.items())}
        baseline = np.ma.stack([mean[lags < 0] if before_s else mean for mean in means.values()]).mean(axis=(0, 1))
        for index, (name, mean) in enumerate(means.items()):
            change = ndimage.uniform_filter1d((100 * (mean / baseline - 1)).filled(0), round(0.5 * rate_hz), axis=0)
            for axes, curve in zip(row, change.T, strict=True):
                axes.plot(lags / rate_hz, curve, color=colour(index), label=f"{name} ({len(epochs[name])} trials)")
        for axes, channel in zip(row, names, strict=True):
            axes.axhline(0, color="grey", linewidth=0.6)
            axes.axvline(0, color="grey", linewidth=0.6)
            axes.set_title(f"{channel}, {band}")
        row[0].set_ylabel(f"ERD/ERS (% of power {'before the cue' if before_s else 'in all trials'})")
    figure.supxlabel("Time from the cue (s)", fontsize=9)
    grid[0, 0].legend()
    return figure


def browse(recording: Recording) -> None:
    """Open MNE's browser, and return when it is closed."""
    recording.to_mne().plot(block=True, scalings="auto", title=recording.name)
