"""Decides what the settings leave open: classes, channels, sampling rate, timing and filter kernels."""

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

# Recordings that are sampled faster than the first rate are resampled to the second.
_HIGHEST_KEPT_RATE_HZ = 256.0
_REDUCED_RATE_HZ = 200.0
_LONGEST_TRIAL_S = 5.0
_SHORTEST_WINDOW_S = 0.3
_FEWEST_CHANNELS_FOR_CAR = 8
# The lag between the delayed copies of a channel is a quarter of a mu cycle.
_DELAY_S = 0.025
# Markers this close together belong to one event, and a duration this short says nothing.
_INSTANT_S = 0.1

#: The lower and upper edge of each band, in Hz.
Bands = tuple[tuple[float, float], ...]
#: Takes the settings and the number of channels, and returns the bands and the number of delayed copies of each.
FilterBank = Callable[[Settings, int], tuple[Bands, int]]


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings and the prior of one training, with everything that was decided from its recordings."""

    settings: Settings
    prior: Model | None
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    #: Empty unless the settings ask for EOG regression.
    eog_channels: tuple[str, ...]
    timing: Timing
    #: The filters' impulse responses, shaped (bands, delays, taps).
    kernels: Array

    @property
    def band_names(self) -> list[str]:
        return [f"{low:g}-{high:g} Hz" for low, high in self.settings.bands_hz]

    @property
    def delays(self) -> int:
        """The number of copies of each channel, counting the one that is not delayed."""
        return int(self.kernels.shape[1])

    @property
    def uses_car(self) -> bool:
        """Whether the signal is re-referenced to the common average."""
        if self.settings.car is None:
            return len(self.channels) >= _FEWEST_CHANNELS_FOR_CAR
        return self.settings.car

    def filters_like(self, other: "Plan") -> bool:
        """Return whether the front end would give the same output under both plans."""
        return (
            self.channels == other.channels
            and self.eog_channels == other.eog_channels
            and self.timing.rate_hz == other.timing.rate_hz
            and self.timing.hop == other.timing.hop
            and self.timing.window_hops == other.timing.window_hops
            and np.array_equal(self.kernels, other.kernels)
        )


def without_unused_channels(recordings: Sequence[Recording], settings: Settings) -> list[Recording]:
    """Return the recordings with only the sensorimotor channels, if those are the ones that training will use.

    Dropping the others early lets an hour of signal, or a hundred subjects, fit in memory.
    """
    if not settings.channels and all(set(SENSORIMOTOR) <= set(each.channels) for each in recordings):
        return [each.keeping(SENSORIMOTOR) for each in recordings]
    return list(recordings)


def make_plan(
    recordings: Sequence[Recording], settings: Settings, filter_bank: FilterBank, prior: Model | None
) -> Plan:
    """Return the plan for these recordings, or raise a `RolandicError` that says why they cannot be trained on."""
    classes = _classes(recordings)
    channels = _channels(recordings, settings)
    rate_hz = settings.rate_hz or _common_rate_hz(recordings)
    bands_hz, delays = filter_bank(settings, len(channels))
    _require_below_nyquist(bands_hz, min(rate_hz, *(each.rate_hz for each in recordings)))
    kernels = _kernels(bands_hz, delays, settings, rate_hz)
    timing = _timing(recordings, settings, rate_hz, design.delay_s(kernels, rate_hz))
    eog_channels = _eog_channels(recordings, settings)
    return Plan(settings, prior, classes, channels, eog_channels, timing, kernels)


def _classes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Return the classes that have trials: the well-known ones in their usual order, then the others by name."""
    counts: Counter[str] = Counter()
    asked: set[str] = set()
    for recording in recordings:
        recording.require_trials()
        counts.update(recording.classes[cue.marker] for cue in recording.trials() if not cue.rejected)
        asked.update(recording.asked_classes)
    if absent := sorted(asked - {UNLABELLED_CUE} - set(counts)):
        raise RecordingError(
            f"No cue belongs to the class {listing(absent)}. {recordings[0].describe_markers()}", "Correct --classes."
        )
    if not 2 <= len(counts) <= MAX_CLASSES or min(counts.values()) < MIN_TRIALS_PER_CLASS:
        found = listing(f"{count} of {name}" for name, count in counts.items())
        raise RecordingError(
            f"Training needs 2 to {MAX_CLASSES} classes with at least {MIN_TRIALS_PER_CLASS} trials each, "
            f"and has {found}.",
            "Add recordings, or choose the classes with --classes. A single class trains against rest with --switch.",
        )
    well_known = [name for name in CLASS_NAMES if name in counts]
    others = sorted(name for name in counts if name not in CLASS_NAMES)
    return (*well_known, *others)


def _channels(recordings: Sequence[Recording], settings: Settings) -> tuple[str, ...]:
    """Return the EEG channels that were asked for, or else the default ones, less any that a recording cannot use."""
    first = recordings[0]
    if settings.channels:
        wanted = parse_names(settings.channels, "channels")
        chosen = tuple(first.channels[index] for index in find_channels(wanted, first.channels, first.name))
    else:
        shared = [name for name in first.channels if all(name in each.channels for each in recordings)]
        chosen = default_channels(shared)
    working = tuple(name for name in chosen if not any(name in each.unusable_channels for each in recordings))
    if not working:
        raise ChannelError(
            f"The recordings have no working EEG channel in common; {first.name} has {listing(first.live_channels)}.",
            "Train on recordings from one headset, or name their channels alike with --channel-names.",
        )
    if settings.car and len(working) < 2:
        raise SettingsError("A common average of one channel leaves no signal.", "Use --no-car.")
    return working


def _eog_channels(recordings: Sequence[Recording], settings: Settings) -> tuple[str, ...]:
    """Return the EOG channels that all recordings have, or none if there is to be no EOG regression."""
    if not settings.eog_regression:
        return ()
    shared = [name for name in recordings[0].eog_channels if all(name in each.eog_channels for each in recordings)]
    if not shared:
        raise ChannelError(
            "EOG regression needs EOG channels in every recording, and there are none.",
            "Leave out --eog-regression, or call them EOG1, EOG2 and so on with --channel-names.",
        )
    return tuple(shared)


def _common_rate_hz(recordings: Sequence[Recording]) -> float:
    """Return the commonest sampling rate (the higher one in a tie), reduced if it is needlessly high."""
    counts = Counter(recording.rate_hz for recording in recordings)
    rate_hz = max(counts, key=lambda rate: (counts[rate], rate))
    return rate_hz if rate_hz <= _HIGHEST_KEPT_RATE_HZ else _REDUCED_RATE_HZ


def _require_below_nyquist(bands_hz: Bands, slowest_rate_hz: float) -> None:
    highest_hz = max(high for _, high in bands_hz)
    if highest_hz >= slowest_rate_hz / 2:
        raise SettingsError(
            f"A band reaches {highest_hz:g} Hz, which a rate of {slowest_rate_hz:g} Hz cannot hold.",
            "Lower it with --bands, or give the true rate with --rate.",
        )


def _kernels(bands_hz: Bands, delays: int, settings: Settings, rate_hz: float) -> Array:
    """Design a causal band-pass filter for each band, and return them with their delayed copies."""
    kernels = [
        design.band_kernel(band, rate_hz, settings.filter, settings.notch_hz, settings.fir_s) for band in bands_hz
    ]
    lag_samples = max(1, round(_DELAY_S * rate_hz))
    return design.kernel_bank(kernels, delays, lag_samples)


def _timing(recordings: Sequence[Recording], settings: Settings, rate_hz: float, filter_delay_s: float) -> Timing:
    """Return the hop, the window, and the part of a trial that counts. The window is shortened to fit the trials."""
    hop = max(1, round(settings.hop_s * rate_hz))
    hop_s = hop / rate_hz
    # Start later by the filters' delay, so that the evoked response to the cue stays out of the trial.
    start_s = settings.trial_start_s + filter_delay_s
    lengths_s = [length for recording in recordings for length in _trial_lengths_s(recording)]
    end_s = settings.trial_end_s or min(_LONGEST_TRIAL_S, float(np.median(lengths_s)))
    # In a recording that is cut into epochs, no signal follows a trial, so the shortest trial limits the window too.
    shortest_s = min(lengths_s) if any(recording.is_cut for recording in recordings) else np.inf
    # Allow one hop because hops are not aligned with the cues, and another for the hop lost at the end of an epoch.
    latest_end_s = min(end_s - hop_s, shortest_s - 2 * hop_s)
    fitting_hops = floor((latest_end_s - start_s) / hop_s)
    asked_hops = max(1, round(settings.window_s / hop_s))
    window_hops = min(asked_hops, fitting_hops)
    if window_hops * hop_s < min(_SHORTEST_WINDOW_S, settings.window_s - hop_s) or window_hops < 1:
        raise SettingsError(
            f"Trials last {min(end_s, shortest_s):.2f} s, which leaves no window after the first {start_s:.2f} s.",
            "Check --classes and --rate, or set trial_start_s and trial_end_s.",
        )
    return Timing(rate_hz, hop, window_hops, start_s, end_s, filter_delay_s)


def _trial_lengths_s(recording: Recording) -> list[float]:
    """Return each trial's length: as its cue states, or else up to the next marker, but never into the next trial."""
    if recording.is_cut:
        return [cue.duration_s for cue in recording.trials()]
    markers_s = np.array([*(cue.onset_s for cue in recording.cues), np.inf])
    class_cues_s = np.array([*(cue.onset_s for cue in recording.cues if recording.has_class(cue)), np.inf])
    lengths_s = []
    for cue in recording.trials():
        after_s = cue.onset_s + _INSTANT_S
        to_next_marker_s = markers_s[np.searchsorted(markers_s, after_s)] - cue.onset_s
        to_next_cue_s = class_cues_s[np.searchsorted(class_cues_s, after_s)] - cue.onset_s
        stated_s = cue.duration_s if cue.duration_s > _INSTANT_S else to_next_marker_s
        # Assume at least the usual length: a short duration is often only that of the arrow on the screen,
        # and an early marker often only starts the feedback.
        lengths_s.append(min(max(stated_s, USUAL_TRIAL_S), to_next_cue_s))
    return lengths_s
