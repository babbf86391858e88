"""Gathers the training windows: overlapping, from clean trials, and from rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.markers import REST
from rolandic.models.inputs import InputSpace, fit_input_space, no_clean_signal
from rolandic.models.plan import Plan
from rolandic.models.runs import Example, Run, examples, filter_recording, rest_hops
from rolandic.recordings.recording import Recording

_MOST_DROPPED = 0.2


@dataclass(frozen=True)
class Rejections:
    """How many trials training left out, and why."""

    marked: int
    unclean: int
    loud: int
    limit_uv: float


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """``trials`` numbers the trial of each window, so that no split can divide one."""

    space: InputSpace
    inputs: Array
    targets: Indices
    trials: Indices
    rest_inputs: Array
    rejections: Rejections


def gather(recordings: Sequence[Recording], plan: Plan, with_rest: bool = False) -> TrainingSet:
    space = fit_input_space(recordings, plan)
    stride = max(1, round(plan.settings.stride_s / plan.timing.hop_s))
    with_rest = with_rest and REST not in plan.classes and plan.settings.features != "samples"
    inputs, rest_inputs, used, peaks_uv = [], [], [], []
    marked = unclean = 0
    for recording in recordings:
        run = filter_recording(recording, plan)
        found = examples(recording, run, plan)
        clean = [each for each in found if len(each.hops) and not each.cue.rejected]
        marked += sum(each.cue.rejected for each in found)
        unclean += sum(not len(each.hops) and not each.cue.rejected for each in found)
        rests = rest_hops(recording, run, plan) if with_rest else []
        hops = [_thin(each.hops, stride) for each in clean]
        both = space.inputs(run, np.concatenate([np.empty(0, int), *hops, *(_thin(r, stride) for r in rests)]))
        inputs.append(both[: sum(map(len, hops))])
        rest_inputs.append(both[sum(map(len, hops)) :])
        used += [(each.target, len(chosen)) for each, chosen in zip(clean, hops, strict=True)]
        peaks_uv += [_peak_uv(run, each, space) for each in clean]
    if not used:
        raise no_clean_signal(recordings)

    limit_uv = _amplitude_limit(peaks_uv, plan.settings.reject_uv)
    is_quiet = np.array(peaks_uv) <= limit_uv
    targets, windows = np.array(used).T
    if np.bincount(targets[is_quiet], minlength=len(plan.classes)).min() < 1:
        raise no_clean_signal(recordings)
    trials = np.repeat(np.arange(len(used)), windows)
    kept = is_quiet[trials]
    rejections = Rejections(marked, unclean, int(np.sum(~is_quiet)), limit_uv)
    return TrainingSet(
        space,
        np.concatenate(inputs)[kept],
        targets[trials][kept],
        trials[kept],
        np.concatenate(rest_inputs),
        rejections,
    )


def _thin(hops: Indices, stride: int) -> Indices:
    """Every ``stride``-th hop, centred in the trial."""
    return hops[(len(hops) - 1) % stride // 2 :: stride] if len(hops) else hops


def _peak_uv(run: Run, example: Example, space: InputSpace) -> float:
    timing = space.plan.timing
    span = slice((example.hops[0] + 1) * timing.hop - timing.window, (example.hops[-1] + 1) * timing.hop)
    signal = run.filtered[:, span].sum(axis=0)
    return float(np.abs(signal @ space.spatial if space.keeps_channels else signal).max())


def _amplitude_limit(peaks_uv: list[float], asked_uv: float) -> float:
    """The limit asked for, raised until it drops no more than a fifth of the trials."""
    return max(asked_uv, float(np.quantile(peaks_uv, 1 - _MOST_DROPPED, method="higher"))) if asked_uv else np.inf
