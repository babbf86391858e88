"""Finds the windows of a run's trials and rests, and gathers those that are fit to train on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rolandic.decoder.trials import window_ends
from rolandic.errors import RecordingError
from rolandic.models.data.filtering import Run, RunCache, UsualSignal
from rolandic.models.data.inputs import InputSpace
from rolandic.models.data.plan import Plan
from rolandic.models.data.spans import rest_spans_s
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array, Indices
from rolandic.utils.text import listing

# The amplitude limit rejects no more than this share of the trials.
_MOST_DROPPED_SHARE = 0.2
# A short rest gives at least the windows that end in this much of its last part.
_END_OF_REST_S = 0.5


@dataclass(frozen=True)
class Epoch:
    """A trial in a run: its cue, the index of its class, and the hops at which its good windows end."""

    cue: Cue
    target: int
    hops: Indices


@dataclass(frozen=True)
class Rejections:
    """How many trials training left out, and why."""

    #: Trials that the recording itself marks as bad.
    marked: int
    #: Trials without a good window.
    unclean: int
    #: Trials whose peak amplitude is above ``limit_uv``.
    loud: int
    limit_uv: float
    #: The names of the recordings that have no good window at all.
    unusable: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The labelled windows to fit a pipeline to, and what is needed to treat other recordings alike."""

    space: InputSpace
    usual: UsualSignal
    #: For each window: its input, the index of its class, and the number of its trial. Estimators that split
    #: their data use that number to keep the overlapping windows of a trial together.
    inputs: Array
    targets: Indices
    trials: Indices
    #: The inputs of the windows of rest, for the rest detector.
    rest_inputs: Array
    rejections: Rejections


def gather(
    recordings: Sequence[Recording], plan: Plan, space_type: type[InputSpace], cache: RunCache, with_rest: bool = False
) -> TrainingSet:
    """Filter the recordings, and return the inputs of their clean trials and, if asked, of their rests."""
    usual = cache.usual_signal(recordings, plan)
    if not usual:
        raise _no_good_window(recordings)

    def usable_runs() -> Iterator[Run]:
        # The runs are fetched one at a time, because all of them together may not fit in memory.
        for recording in recordings:
            run = cache.run(recording, plan, usual)
            if run.is_good.any():
                yield run

    if not any(usable_runs()):
        raise _no_good_window(recordings)
    space = space_type(plan, usable_runs)
    stride = max(1, round(plan.settings.stride_s / plan.timing.hop_s))

    inputs = []
    rest_inputs = []
    # These three have one entry for each clean trial.
    trial_targets = []
    window_counts = []
    peaks_uv = []
    unusable = []
    marked = 0
    unclean = 0
    for recording in recordings:
        run = cache.run(recording, plan, usual)
        if not run.is_good.any():
            unusable.append(recording.name)
        in_trials = []
        for epoch in epochs(recording, run, plan):
            if epoch.cue.rejected:
                marked += 1
            elif not len(epoch.hops):
                unclean += 1
            else:
                hops = _thin(epoch.hops, stride)
                in_trials.append(hops)
                trial_targets.append(epoch.target)
                window_counts.append(len(hops))
                peaks_uv.append(_peak_uv(run, epoch, space))
        in_rests = [_thin(hops, stride) for hops in rest_hops(recording, run, plan)] if with_rest else []
        # Compute the inputs of trials and rests together, in ascending order and each only once.
        all_hops = np.concatenate([np.empty(0, int), *in_trials, *in_rests])
        distinct_hops, positions = np.unique(all_hops, return_inverse=True)
        if len(distinct_hops):
            distinct_inputs = space.training_inputs(run, distinct_hops)
            trial_windows = sum(map(len, in_trials))
            inputs.append(distinct_inputs[positions[:trial_windows]])
            rest_inputs.append(distinct_inputs[positions[trial_windows:]])
    if not trial_targets:
        raise _no_clean_signal(recordings)

    limit_uv = _amplitude_limit_uv(peaks_uv, plan.settings.reject_uv)
    is_quiet = np.array(peaks_uv) <= limit_uv
    targets = np.array(trial_targets)
    if np.bincount(targets[is_quiet], minlength=len(plan.classes)).min() < 1:
        raise _no_clean_signal(recordings)
    trial_of_window = np.repeat(np.arange(len(targets)), window_counts)
    is_kept = is_quiet[trial_of_window]
    return TrainingSet(
        space=space,
        usual=usual,
        inputs=np.concatenate(inputs)[is_kept],
        targets=targets[trial_of_window][is_kept],
        trials=trial_of_window[is_kept],
        rest_inputs=np.concatenate(rest_inputs),
        rejections=Rejections(marked, unclean, int(np.sum(~is_quiet)), limit_uv, tuple(unusable)),
    )


def epochs(recording: Recording, run: Run, plan: Plan) -> list[Epoch]:
    """Return the trials of the plan's classes, each with the windows by which the decoder would decide it."""
    onsets_s = [_onset_s(recording, cue) for cue in recording.cues if recording.has_class(cue)]
    found = []
    for cue in recording.trials():
        name = recording.classes[cue.marker]
        if name in plan.classes:
            first_end_s, last_end_s = window_ends(plan.timing, _onset_s(recording, cue), onsets_s)
            found.append(Epoch(cue, plan.classes.index(name), run.good_hops(first_end_s, last_end_s)))
    return found


def _onset_s(recording: Recording, cue: Cue) -> float:
    """Return the cue's onset, rounded to a sample."""
    return recording.sample_of(cue) / recording.rate_hz


def rest_hops(recording: Recording, run: Run, plan: Plan) -> list[Indices]:
    """Return, for each rest, the hops of the good windows that lie in it. In a short rest, half a window is enough."""
    window_s = plan.timing.window_s
    found = []
    for start_s, end_s in rest_spans_s(recording, plan.timing.trial_end_s):
        first_end_s = min(start_s + window_s, end_s - _END_OF_REST_S)
        first_end_s = max(start_s + window_s / 2, first_end_s)
        found.append(run.good_hops(first_end_s, end_s))
    return found


def _thin(hops: Indices, stride: int) -> Indices:
    """Return every ``stride``-th hop, centred in the trial or rest."""
    if not len(hops):
        return hops
    spare = (len(hops) - 1) % stride
    return hops[spare // 2 :: stride]


def _peak_uv(run: Run, epoch: Epoch, space: InputSpace) -> float:
    """Return the trial's largest amplitude on any channel, with its bands added together."""
    signal = run.span(epoch.hops[0], epoch.hops[-1]).sum(axis=0)
    if space.keeps_channels:
        signal = signal @ space.spatial
    return float(np.abs(signal).max())


def _amplitude_limit_uv(peaks_uv: list[float], asked_uv: float) -> float:
    """Return the limit that was asked for, raised until it drops no more than a fifth of the trials. 0 means none."""
    if not asked_uv:
        return np.inf
    return max(asked_uv, float(np.quantile(peaks_uv, 1 - _MOST_DROPPED_SHARE, method="higher")))


def _no_good_window(recordings: Sequence[Recording]) -> RecordingError:
    return RecordingError(
        f"There is no good window in {listing(each.name for each in recordings)}: "
        "the signal is flat, broken or noisy throughout.",
        "Look at it with `rolandic plot`, and leave out bad channels with --channels.",
    )


def _no_clean_signal(recordings: Sequence[Recording]) -> RecordingError:
    return RecordingError(
        f"Too few trials of each class in {listing(each.name for each in recordings)} have a clean window.",
        "Look at the signal with `rolandic plot`, and leave out bad channels with --channels.",
    )
