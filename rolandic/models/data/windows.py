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

_MOST_DROPPED = 0.2


@dataclass(frozen=True)
class Epoch:
    """A trial: its cue, its class, and the hops at which its good windows end."""

    cue: Cue
    target: int
    hops: Indices


@dataclass(frozen=True)
class Rejections:
    """How many trials training left out, and why."""

    marked: int
    unclean: int
    loud: int
    limit_uv: float
    #: The recordings that have no good window at all.
    unusable: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """``trials`` numbers the trial of each window, so that no split can divide one."""

    space: InputSpace
    usual: UsualSignal
    inputs: Array
    targets: Indices
    trials: Indices
    rest_inputs: Array
    rejections: Rejections


def gather(
    recordings: Sequence[Recording], plan: Plan, kind: type[InputSpace], cache: RunCache, with_rest: bool = False
) -> TrainingSet:
    if not (usual := cache.usual_signal(recordings, plan)):
        raise _no_good_window(recordings)

    def usable_runs() -> Iterator[Run]:
        return (run for each in recordings if (run := cache.run(each, plan, usual)).is_good.any())

    if not any(usable_runs()):
        raise _no_good_window(recordings)
    space = kind(plan, usable_runs)
    stride = max(1, round(plan.settings.stride_s / plan.timing.hop_s))
    inputs = []
    rest_inputs = []
    used = []
    peaks_uv = []
    unusable: list[str] = []
    marked = unclean = 0
    for recording in recordings:
        run = cache.run(recording, plan, usual)
        unusable += [] if run.is_good.any() else [recording.name]
        found = epochs(recording, run, plan)
        clean = [each for each in found if len(each.hops) and not each.cue.rejected]
        marked += sum(each.cue.rejected for each in found)
        unclean += sum(not len(each.hops) and not each.cue.rejected for each in found)
        in_trials = [_thin(each.hops, stride) for each in clean]
        in_rests = [_thin(hops, stride) for hops in rest_hops(recording, run, plan)] if with_rest else []
        hops, order = np.unique(np.concatenate([np.empty(0, int), *in_trials, *in_rests]), return_inverse=True)
        if len(hops):
            both = space.training_inputs(run, hops)
            count = sum(map(len, in_trials))
            inputs.append(both[order[:count]])
            rest_inputs.append(both[order[count:]])
        used += [(each.target, len(chosen)) for each, chosen in zip(clean, in_trials, strict=True)]
        peaks_uv += [_peak_uv(run, each, space) for each in clean]
    if not used:
        raise _no_clean_signal(recordings)

    limit_uv = _amplitude_limit(peaks_uv, plan.settings.reject_uv)
    is_quiet = np.array(peaks_uv) <= limit_uv
    targets, windows = np.array(used).T
    if np.bincount(targets[is_quiet], minlength=len(plan.classes)).min() < 1:
        raise _no_clean_signal(recordings)
    trials = np.repeat(np.arange(len(used)), windows)
    kept = is_quiet[trials]
    return TrainingSet(
        space,
        usual,
        np.concatenate(inputs)[kept],
        targets[trials][kept],
        trials[kept],
        np.concatenate(rest_inputs),
        Rejections(marked, unclean, int(np.sum(~is_quiet)), limit_uv, tuple(unusable)),
    )


def epochs(recording: Recording, run: Run, plan: Plan) -> list[Epoch]:
    onsets_s = [_onset_s(recording, cue) for cue in recording.cues if recording.has_class(cue)]
    return [
        Epoch(
            cue,
            plan.classes.index(recording.classes[cue.marker]),
            run.good_hops(*window_ends(plan.timing, _onset_s(recording, cue), onsets_s)),
        )
        for cue in recording.trials()
        if recording.classes[cue.marker] in plan.classes
    ]


def _onset_s(recording: Recording, cue: Cue) -> float:
    return recording.sample_of(cue) / recording.rate_hz


def rest_hops(recording: Recording, run: Run, plan: Plan) -> list[Indices]:
    """For each rest, the hops whose good windows lie in it; half in it where it is short."""
    window_s = plan.timing.window_s
    spans = rest_spans_s(recording, plan.timing.trial_end_s)
    return [run.good_hops(max(start + window_s / 2, min(start + window_s, end - 0.5)), end) for start, end in spans]


def _thin(hops: Indices, stride: int) -> Indices:
    """Every ``stride``-th hop, centred in the trial."""
    return hops[(len(hops) - 1) % stride // 2 :: stride] if len(hops) else hops


def _peak_uv(run: Run, epoch: Epoch, space: InputSpace) -> float:
    signal = run.span(epoch.hops[0], epoch.hops[-1]).sum(axis=0)
    return float(np.abs(signal @ space.spatial if space.keeps_channels else signal).max())


def _amplitude_limit(peaks_uv: list[float], asked_uv: float) -> float:
    """The limit asked for, raised until it drops no more than a fifth of the trials."""
    return max(asked_uv, float(np.quantile(peaks_uv, 1 - _MOST_DROPPED, method="higher"))) if asked_uv else np.inf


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
