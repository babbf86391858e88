"""Finds the windows of a run's trials and rests, and gathers those that are fit to train on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.decoder.trials import window_ends
from rolandic.errors import RecordingError
from rolandic.markers import REST
from rolandic.models.training.features import InputSpace
from rolandic.models.training.plan import Plan
from rolandic.models.training.runs import Run, RunCache
from rolandic.recordings.recording import Cue, Recording
from rolandic.text import listing

SETTLING_S = 0.5
RESPONSE_S = 1.5  # how long after its scored part a trial may still cause a command

_AFTER_TRIAL_S = 2.0  # imagery often outlasts the scored part, and a beta rebound follows it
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


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """``trials`` numbers the trial of each window, so that no split can divide one."""

    space: InputSpace
    amplitude_uv: float
    inputs: Array
    targets: Indices
    trials: Indices
    rest_inputs: Array
    rejections: Rejections


def gather(recordings: Sequence[Recording], plan: Plan, cache: RunCache, with_rest: bool = False) -> TrainingSet:
    amplitudes_uv = [size for each in recordings if (size := cache.amplitude_uv(each, plan)) > 0]
    if not amplitudes_uv:
        raise _no_clean_signal(recordings)
    amplitude_uv = float(np.median(amplitudes_uv))

    def usable_runs() -> Iterator[Run]:
        return (run for each in recordings if (run := cache.run(each, plan, amplitude_uv)).is_good.any())

    if not any(usable_runs()):
        raise _no_clean_signal(recordings)
    space = plan.recipe.family.inputs(plan, usable_runs)
    stride = max(1, round(plan.settings.stride_s / plan.timing.hop_s))
    with_rest = with_rest and REST not in plan.classes and plan.recipe.family.rest_detector is not None
    inputs, rest_inputs, used, peaks_uv = [], [], [], []
    marked = unclean = 0
    for recording in recordings:
        run = cache.run(recording, plan, amplitude_uv)
        found = epochs(recording, run, plan)
        clean = [each for each in found if len(each.hops) and not each.cue.rejected]
        marked += sum(each.cue.rejected for each in found)
        unclean += sum(not len(each.hops) and not each.cue.rejected for each in found)
        in_trials = [_thin(each.hops, stride) for each in clean]
        in_rests = [_thin(hops, stride) for hops in _rest_hops(recording, run, plan)] if with_rest else []
        hops, order = np.unique(np.concatenate([np.empty(0, int), *in_trials, *in_rests]), return_inverse=True)
        if len(hops):
            both, count = space.training_inputs(run, hops), sum(map(len, in_trials))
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
        amplitude_uv,
        np.concatenate(inputs)[kept],
        targets[trials][kept],
        trials[kept],
        np.concatenate(rest_inputs),
        Rejections(marked, unclean, int(np.sum(~is_quiet)), limit_uv),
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


def rest_spans_s(recording: Recording, trial_end_s: float) -> list[tuple[float, float]]:
    """When the person rested: after rest cues where there are any, and otherwise between trials."""
    cues = [cue for cue in recording.cues if recording.has_class(cue)]
    if recording.is_cut:
        rests = [cue for cue in cues if recording.announce(cue) == REST]
        return [(cue.onset_s + SETTLING_S, cue.onset_s + cue.duration_s) for cue in rests]
    has_rest_cues = any(recording.announce(cue) == REST for cue in cues)
    spans = []
    for cue, following in zip(cues, [*cues[1:], None], strict=False):
        end_s = following.onset_s if following else recording.duration_s
        if recording.announce(cue) == REST:
            lasts_s = (
                cue.onset_s + cue.duration_s
                if cue.duration_s > 2 * SETTLING_S
                else cue.onset_s + trial_end_s + RESPONSE_S
            )
            spans.append((cue.onset_s + SETTLING_S, min(lasts_s, end_s)))
        elif not has_rest_cues and following and following.run == cue.run:
            spans.append((cue.onset_s + max(cue.duration_s, trial_end_s) + _AFTER_TRIAL_S, end_s))
    return [(start_s, end_s) for start_s, end_s in spans if end_s > start_s]


def _rest_hops(recording: Recording, run: Run, plan: Plan) -> list[Indices]:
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


def _no_clean_signal(recordings: Sequence[Recording]) -> RecordingError:
    return RecordingError(
        f"Too few trials of each class in {listing(each.name for each in recordings)} have a clean window.",
        "Look at the signal with `rolandic plot`, and leave out bad channels with --channels.",
    )
