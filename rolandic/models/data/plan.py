"""Settles what the settings leave open: classes, channels, rate, timing and filter kernels."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import floor

import numpy as np

from rolandic.decoder.manifest import Timing
from rolandic.decoder.model import Model
from rolandic.dsp import design
from rolandic.eeg.channels import SENSORIMOTOR, default_channels, find_channels
from rolandic.eeg.markers import CLASS_NAMES, UNLABELLED_CUE, USUAL_TRIAL_S
from rolandic.eeg.source_options import parse_names
from rolandic.errors import ChannelError, RecordingError, SettingsError
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array
from rolandic.utils.limits import MAX_CLASSES
from rolandic.utils.text import listing

MIN_TRIALS_PER_CLASS = 3

_HIGHEST_KEPT_RATE_HZ = 256.0
_REDUCED_RATE_HZ = 200.0
_LONGEST_TRIAL_S = 5.0
_SHORTEST_WINDOW_S = 0.3
_FEWEST_CHANNELS_FOR_CAR = 8
_DELAY_S = 0.025  # a quarter of a mu cycle

Bands = tuple[tuple[float, float], ...]
FilterBank = Callable[[Settings, int], tuple[Bands, int]]


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings
    prior: Model | None
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    eog_channels: tuple[str, ...]
    timing: Timing
    kernels: Array

    @property
    def band_names(self) -> list[str]:
        return [f"{low:g}-{high:g} Hz" for low, high in self.settings.bands_hz]

    @property
    def delays(self) -> int:
        return int(self.kernels.shape[1])

    @property
    def uses_car(self) -> bool:
        car = self.settings.car
        return len(self.channels) >= _FEWEST_CHANNELS_FOR_CAR if car is None else car

    def filters_like(self, other: "Plan") -> bool:
        """Whether the front end would do the same under both."""
        ours, theirs = (
            (plan.channels, plan.eog_channels, plan.timing.rate_hz, plan.timing.hop, plan.timing.window_hops)
            for plan in (self, other)
        )
        return ours == theirs and np.array_equal(self.kernels, other.kernels)


def without_unused_channels(recordings: Sequence[Recording], settings: Settings) -> list[Recording]:
    """Drops early what no plan would use, so that an hour of signal or a hundred subjects fit in memory."""
    is_default = not settings.channels and all(set(SENSORIMOTOR) <= set(each.channels) for each in recordings)
    return [each.keeping(SENSORIMOTOR) if is_default else each for each in recordings]


def make_plan(
    recordings: Sequence[Recording], settings: Settings, filter_bank: FilterBank, prior: Model | None
) -> Plan:
    classes = _classes(recordings)
    channels = _channels(recordings, settings)
    rate_hz = settings.rate_hz or _common_rate(recordings)
    kernels = _kernels(settings, filter_bank, rate_hz, min(each.rate_hz for each in recordings), len(channels))
    timing = _timing(recordings, settings, rate_hz, design.delay_s(kernels, rate_hz))
    return Plan(settings, prior, classes, channels, _eog_channels(recordings, settings), timing, kernels)


def _classes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    for recording in recordings:
        recording.require_trials()
    counts = Counter(each.classes[cue.marker] for each in recordings for cue in each.trials() if not cue.rejected)
    asked = {name for each in recordings for name in each.asked_classes} - {UNLABELLED_CUE}
    if absent := sorted(asked - set(counts)):
        raise RecordingError(
            f"No cue belongs to the class {listing(absent)}. {recordings[0].describe_markers()}", "Correct --classes."
        )
    found = listing(f"{count} of {name}" for name, count in counts.items())
    if not 2 <= len(counts) <= MAX_CLASSES or min(counts.values()) < MIN_TRIALS_PER_CLASS:
        raise RecordingError(
            f"Training needs 2 to {MAX_CLASSES} classes with at least {MIN_TRIALS_PER_CLASS} trials each, "
            f"and has {found}.",
            "Add recordings, or choose the classes with --classes. A single class trains against rest with --switch.",
        )
    return tuple(sorted(counts, key=lambda name: ((*CLASS_NAMES, name).index(name), name)))


def _channels(recordings: Sequence[Recording], settings: Settings) -> tuple[str, ...]:
    first = recordings[0]
    if settings.channels:
        wanted = parse_names(settings.channels, "channels")
        chosen = tuple(first.channels[index] for index in find_channels(wanted, first.channels, first.name))
    else:
        chosen = default_channels([name for name in first.channels if all(name in r.channels for r in recordings)])
    live = tuple(name for name in chosen if not any(name in each.unusable_channels for each in recordings))
    if not live:
        raise ChannelError(
            f"The recordings have no working EEG channel in common; {first.name} has {listing(first.live_channels)}.",
            "Train on recordings from one headset, or name their channels alike with --channel-names.",
        )
    if settings.car and len(live) < 2:
        raise SettingsError("A common average of one channel leaves no signal.", "Use --no-car.")
    return live


def _eog_channels(recordings: Sequence[Recording], settings: Settings) -> tuple[str, ...]:
    if not settings.eog_regression:
        return ()
    shared = [name for name in recordings[0].eog_channels if all(name in each.eog_channels for each in recordings)]
    if not shared:
        raise ChannelError(
            "EOG regression needs EOG channels in every recording, and there are none.",
            "Leave out --eog-regression, or call them EOG1, EOG2 and so on with --channel-names.",
        )
    return tuple(shared)


def _common_rate(recordings: Sequence[Recording]) -> float:
    counts = Counter(recording.rate_hz for recording in recordings)
    rate_hz = max(counts, key=lambda rate: (counts[rate], rate))
    return rate_hz if rate_hz <= _HIGHEST_KEPT_RATE_HZ else _REDUCED_RATE_HZ


def _kernels(settings: Settings, filter_bank: FilterBank, rate_hz: float, slowest_hz: float, channels: int) -> Array:
    bands, delays = filter_bank(settings, channels)
    highest_hz = max(high for _, high in bands)
    if highest_hz >= min(rate_hz, slowest_hz) / 2:
        raise SettingsError(
            f"A band reaches {highest_hz:g} Hz, which a rate of {min(rate_hz, slowest_hz):g} Hz cannot hold.",
            "Lower it with --bands, or give the true rate with --rate.",
        )
    kernels = [design.band_kernel(band, rate_hz, settings.filter, settings.notch_hz, settings.fir_s) for band in bands]
    return design.kernel_bank(kernels, delays, max(1, round(_DELAY_S * rate_hz)))


def _timing(recordings: Sequence[Recording], settings: Settings, rate_hz: float, delay_s: float) -> Timing:
    hop = max(1, round(settings.hop_s * rate_hz))
    hop_s = hop / rate_hz
    # The filters lag, so waiting for them keeps the response to the cue out of the trial.
    start_s = settings.trial_start_s + delay_s
    lengths_s = [length for recording in recordings for length in _trial_lengths_s(recording)]
    end_s = settings.trial_end_s or min(_LONGEST_TRIAL_S, float(np.median(lengths_s)))
    shortest_s = min(lengths_s) if any(recording.is_cut for recording in recordings) else np.inf
    # Hops fall anywhere relative to a cue, and the one that touches the end of a cut trial is lost.
    fitting_hops = floor((min(end_s - hop_s, shortest_s - 2 * hop_s) - start_s) / hop_s)
    window_hops = min(max(1, round(settings.window_s / hop_s)), fitting_hops)
    if window_hops * hop_s < min(_SHORTEST_WINDOW_S, settings.window_s - hop_s) or window_hops < 1:
        raise SettingsError(
            f"Trials last {min(end_s, shortest_s):.2f} s, which leaves no window after the first {start_s:.2f} s.",
            "Check --classes and --rate, or set trial_start_s and trial_end_s.",
        )
    return Timing(rate_hz, hop, window_hops, start_s, end_s, delay_s)


def _trial_lengths_s(recording: Recording) -> list[float]:
    """A trial lasts as long as its cue says, or else until the next marker; never into the next trial."""
    if recording.is_cut:
        return [cue.duration_s for cue in recording.trials()]
    markers_s = np.array([*(cue.onset_s for cue in recording.cues), np.inf])
    cues_s = np.array([*(cue.onset_s for cue in recording.cues if recording.has_class(cue)), np.inf])
    lengths_s = []
    for cue in recording.trials():
        to_marker_s, to_cue_s = (
            times[np.searchsorted(times, cue.onset_s + 0.1)] - cue.onset_s for times in (markers_s, cues_s)
        )
        stated_s = cue.duration_s if cue.duration_s > 0.1 else to_marker_s
        # A short duration often times only the arrow, and an early marker only the feedback.
        lengths_s.append(min(max(stated_s, USUAL_TRIAL_S), to_cue_s))
    return lengths_s
