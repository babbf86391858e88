"""Mixes cut trials that a file stores sorted by class, and warns of sorted trials that cannot be mixed.

The decoder measures the signal against its running mean. Over a long row of one class, that mean takes up the very
difference that is to be decoded. Cut trials are therefore put in a random order, which depends only on their number and
so carries nothing of their labels.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from rolandic.recordings.contents import join
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array, Indices, true_runs

#: The first row of a trial's piece of signal, and the row after its last.
Piece = tuple[int, int]

# Trials count as sorted if the class changes no more than this share of the times that it would by chance.
_MOST_CHANGES_SHARE = 0.25
_FEWEST_TRIALS = 12
_SLACK_ROWS = 2
# At a seam between two epochs, the signal's next step is predicted at least this many times worse than within one.
_SEAM_ERROR_RATIO = 1.7
_PAST_STEPS = 12
_PLACES_PER_EPOCH = 20
_LONGEST_PULSE_S = 1.5

_MIXED = (
    "The cut trials are stored sorted by class, which would defeat the decoder's running mean, so they are put in a "
    "fixed random order. If they were also recorded in blocks, a slow drift can pass for a difference between classes."
)
_NOT_MIXED = (
    "The trials come sorted by class. The decoder's running mean takes up part of a class that lasts so long, and a "
    "slow drift can pass for one, so scores may be too low or too high. Record the classes mixed."
)


def with_trials_mixed(recording: Recording) -> Recording:
    """Return the recording as it is, unless its trials are sorted by class. Then mix them if they are cut, and warn."""
    trials = recording.trials()
    if recording.is_cut:
        # Every trial counts, so that the order does not depend on --classes.
        trials = [cue for cue in recording.cues if not cue.is_bad_span]
    runs = [[recording.announce(cue) for cue in run] for _, run in groupby(trials, lambda cue: cue.run)]
    if not any(map(_is_sorted, runs)):
        return recording
    rows = [recording.sample_of(cue) for cue in trials]
    pieces = _between_joins(recording, rows) if recording.is_cut else _stacked(recording, rows)
    if not pieces:
        return recording.warning(_NOT_MIXED)
    ranks = np.random.default_rng(0).permutation(len(trials))
    order = sorted(range(len(trials)), key=lambda index: (trials[index].run, ranks[index]))
    return _rejoined(recording, [pieces[index] for index in order]).warning(_MIXED)


def _is_sorted(classes: Sequence[str]) -> bool:
    """Return whether the class changes from trial to trial far less often than it would in a random order."""
    counts = Counter(classes).values()
    if len(counts) < 2 or len(classes) < _FEWEST_TRIALS:
        return False
    changes = sum(earlier != later for earlier, later in pairwise(classes))
    by_chance = len(classes) - sum(count**2 for count in counts) / len(classes)
    return changes <= max(_MOST_CHANGES_SHARE * by_chance, len(counts) - 1) < by_chance / 2


def _between_joins(recording: Recording, cue_rows: list[int]) -> list[Piece]:
    """Return the piece of each cut trial, or nothing if two of them have no join between them."""
    gaps = true_runs(np.isnan(recording.signal).all(axis=1))
    starts = [0]
    ends = []
    for earlier, later in pairwise(cue_rows):
        between = gaps[(gaps[:, 0] > earlier) & (gaps[:, 0] <= later)]
        if not len(between):
            return []
        end, start = between[np.argmax(between[:, 1] - between[:, 0])].tolist()
        ends.append(end)
        starts.append(min(start, later))
    return list(zip(starts, [*ends, len(recording.signal)], strict=True))


def _stacked(recording: Recording, cue_rows: list[int]) -> list[Piece]:
    """Return the piece of each trial if the signal is epochs of one length laid end to end, or else nothing.

    MOABB gives Cho2017 so, with some padding between the classes. The sign of it is that the signal before the first
    cue and the signal after the last add up to the distance from one cue to the next, and that it leaps at the seams.
    """
    steps = np.diff(cue_rows)
    length = int(steps.min())
    lead = cue_rows[0]
    tail = len(recording.signal) - cue_rows[-1]
    is_even = np.median(steps) - length <= _SLACK_ROWS
    if not is_even or lead >= length or abs(lead + tail - length) > _SLACK_ROWS:
        return []
    if not _leaps_at(recording, np.array(cue_rows[1:]) - lead, length):
        return []
    return [(row - lead, min(row - lead + length, len(recording.signal))) for row in cue_rows]


def _leaps_at(recording: Recording, seams: Indices, length: int) -> bool:
    """Return whether the signal follows from its past far worse at the seams than within the epochs before them.

    The plain size of a step would not tell, because strong mains hum makes every step as large as a seam's.
    """
    if length // 2 <= _PAST_STEPS + _SLACK_ROWS:
        return False
    offsets = np.linspace(1, length // 2, _PLACES_PER_EPOCH, dtype=int)
    within = _steps_up_to(recording, (seams[:, None] - offsets).ravel())
    examples = within.reshape(-1, _PAST_STEPS + 1)
    weights = np.linalg.lstsq(examples[:, :-1], examples[:, -1], rcond=None)[0]

    def typical_error(steps: Array) -> float:
        errors = np.abs(steps[..., -1] - steps[..., :-1] @ weights)
        return float(np.median(errors.mean(axis=1)))

    return typical_error(_steps_up_to(recording, seams)) > _SEAM_ERROR_RATIO * typical_error(within)


def _steps_up_to(recording: Recording, rows: Indices) -> Array:
    """Return the signal's step to each row and the steps before it, shaped (rows, channels, steps)."""
    samples = recording.signal[rows[:, None] + np.arange(-_PAST_STEPS - 1, 1)].astype(float)
    steps: Array = np.nan_to_num(np.diff(samples, axis=1))
    return steps.transpose(0, 2, 1)


def _rejoined(recording: Recording, pieces: list[Piece]) -> Recording:
    """Return the recording as cut trials: these pieces in this order, each with the cues that lie in it."""
    signal, new_starts = join([recording.signal[start:end] for start, end in pieces])
    rows = np.array([recording.sample_of(cue) for cue in recording.cues])
    cues: list[Cue] = []
    for (start, end), new_start in zip(pieces, new_starts, strict=True):
        for index in np.flatnonzero((rows >= start) & (rows < end)).tolist():
            cue = recording.cues[index]
            row = int(rows[index])
            left_s = (end - row) / recording.rate_hz
            # A cut trial lasts as long as its cue says. A trigger's pulse says nothing of that.
            duration_s = left_s if recording.has_class(cue) and cue.duration_s < _LONGEST_PULSE_S else cue.duration_s
            onset_s = (new_start + row - start) / recording.rate_hz
            cues.append(replace(cue, onset_s=onset_s, duration_s=min(duration_s, left_s)))
    return replace(recording, signal=signal, cues=tuple(cues), is_cut=True)
