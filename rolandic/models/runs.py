"""A recording after the decoder's own front end, with its trials and its rest located."""

from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from rolandic.arrays import Array, Indices, Mask
from rolandic.decoder.frontend import Frontend
from rolandic.decoder.quality import OK
from rolandic.decoder.trials import window_ends
from rolandic.markers import REST
from rolandic.models.plan import Plan
from rolandic.recordings.recording import Cue, Recording

SETTLING_S = 0.5
RESPONSE_S = 1.5  # how long after its scored part a trial may still cause a command

_CACHE_BYTES = 2**29
_AFTER_TRIAL_S = 2.0  # imagery often outlasts the scored part, and a beta rebound follows it


@dataclass(frozen=True)
class Example:
    """A trial: its cue, its class, and the hops at which its good windows end."""

    cue: Cue
    target: int
    hops: Indices


@dataclass(frozen=True, eq=False)
class Run:
    """``filtered`` is (bands, samples, delays × channels); the others have one entry for each hop."""

    filtered: Array
    is_good: Mask
    ends_s: Array

    def window(self, hop: int, plan: Plan) -> Array:
        end = (hop + 1) * plan.timing.hop
        return self.filtered[:, end - plan.timing.window : end]

    def good_hops(self, first_end_s: float, last_end_s: float) -> Indices:
        hops = np.arange(np.searchsorted(self.ends_s, first_end_s), np.searchsorted(self.ends_s, last_end_s, "right"))
        return hops[self.is_good[hops]]


_recent: OrderedDict[tuple[object, ...], tuple[Run, int]] = OrderedDict()


@contextmanager
def training_session() -> Iterator[None]:
    """One BLAS thread, since more only wait for each other on small matrices; and no runs left in memory."""
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _recent.clear()


@cache
def _blas() -> Any:
    return ThreadpoolController()


def filter_recording(recording: Recording, plan: Plan) -> Run:
    """Remembers recent results: the front end learns nothing, so every fold can share them."""
    key = (recording, plan.channels, plan.eog_channels, plan.timing, plan.kernels.tobytes())
    if key not in _recent:
        run = _run_frontend(recording, plan)
        while _recent and sum(size for _, size in _recent.values()) > _CACHE_BYTES:
            _recent.popitem(last=False)
        _recent[key] = run, run.filtered.nbytes + recording.signal.nbytes
    _recent.move_to_end(key)
    return _recent[key][0]


def _run_frontend(recording: Recording, plan: Plan) -> Run:
    samples = recording.samples_of(plan.channels + plan.eog_channels)
    frontend = Frontend(plan.timing, plan.kernels, recording.rate_hz, samples.shape[1], len(plan.channels))
    bands, hop, width = frontend.filtered.shape
    filtered = np.empty((bands, frontend.blocker.blocks_in(len(samples)), hop, width))
    is_good = np.empty(filtered.shape[1], bool)
    for index, quality in enumerate(frontend.push(samples)):
        filtered[:, index] = frontend.filtered
        is_good[index] = quality == OK
    ends = [frontend.blocker.end_of(blocks + 1) for blocks in range(len(is_good))]
    return Run(filtered.reshape(bands, -1, width), is_good, np.array(ends) / recording.rate_hz)


def examples(recording: Recording, run: Run, plan: Plan) -> list[Example]:
    onsets_s = [_onset_s(recording, cue) for cue in recording.cues if recording.has_class(cue)]
    return [
        Example(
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


def rest_hops(recording: Recording, run: Run, plan: Plan) -> list[Indices]:
    """For each rest, the hops whose good windows lie in it; half in it where it is short."""
    window_s = plan.timing.window_s
    spans = rest_spans_s(recording, plan.timing.trial_end_s)
    return [run.good_hops(max(start + window_s / 2, min(start + window_s, end - 0.5)), end) for start, end in spans]
