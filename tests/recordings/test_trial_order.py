"""Tests trials that are stored sorted by class: cut, stacked as MOABB stacks Cho2017's, or truly continuous."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.io import savemat

from rolandic import read_recording
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import simulate
from tests.recordings.helpers import NUMBERED, warnings_of
from tests.support.decisions import truths_of
from tests.support.writers import as_raw, write_columns

NAMES = ["C3", "Cz", "C4"]
LABELS = np.repeat([1, 2], 10)
LEAD = 160
# Each trial's first channel starts with the trial's number, by which it is found again.
TRIALS = np.random.default_rng(0).normal(0, 3, (20, 800, 3)).cumsum(axis=1)
TRIALS[:, LEAD, 0] = np.arange(20)


def as_epochs(labels, tmp_path=None):
    events = np.column_stack([np.arange(20) * 1000, np.zeros(20, int), labels])
    info = mne.create_info(NAMES, 160, "eeg")
    return mne.EpochsArray(TRIALS.transpose(0, 2, 1) * 1e-6, info, events, tmin=-1, verbose="ERROR")


def as_matlab(labels, tmp_path):
    savemat(tmp_path / "a.mat", {"data": TRIALS[:, LEAD:].transpose(1, 2, 0), "label": labels, "fs": 160})
    return tmp_path / "a.mat"


def as_table(labels, tmp_path):
    columns = dict(zip(NAMES, TRIALS.reshape(-1, 3).T, strict=True))
    columns |= {"time": np.tile(np.arange(800) - LEAD, 20) / 160, "label": np.repeat(labels, 800)}
    return write_columns(tmp_path / "a.csv", columns)


def as_stack(labels, tmp_path):
    """Return one Raw with a trigger channel, and with zeros between the two halves."""
    codes = np.zeros((20, 800, 1))
    codes[:, LEAD, 0] = labels
    rows = np.concatenate([TRIALS * 1e-6, codes], axis=2).reshape(-1, 4)
    info = mne.create_info([*NAMES, "Stim"], 160, ["eeg"] * 3 + ["stim"])
    return mne.io.RawArray(np.insert(rows, [8000] * 500, 0, axis=0).T, info, verbose="ERROR")


def numbers_of(recording):
    return [round(float(recording.signal[recording.sample_of(cue), 0])) for cue in recording.trials()]


@pytest.mark.parametrize("store", [as_epochs, as_matlab, as_table, as_stack])
def test_sorted_trials_are_mixed_and_keep_their_labels(tmp_path, store):
    recording = read_recording(store(LABELS, tmp_path), classes=NUMBERED)
    numbers = numbers_of(recording)
    assert sorted(numbers) == list(range(20)) and np.count_nonzero(np.diff(LABELS[numbers])) > 5
    assert truths_of(recording) == [("left", "right")[label - 1] for label in LABELS[numbers]]
    for number, cue in zip(numbers, recording.cues, strict=True):
        np.testing.assert_allclose(recording.signal[recording.sample_of(cue) :][:640], TRIALS[number, LEAD:], atol=1e-4)
    assert recording.is_cut and {cue.duration_s for cue in recording.cues} == {4.0}
    assert "fixed random order" in warnings_of(recording)


def test_stacked_epochs_are_found_under_strong_mains_hum():
    stack = as_stack(LABELS, None)
    stack.apply_function(lambda volts: volts + 100e-6 * np.sin(2 * np.pi * 60 * stack.times), picks="eeg")
    assert "fixed random order" in warnings_of(read_recording(stack, classes=NUMBERED))


def test_the_new_order_tells_nothing_of_the_labels():
    orders = [numbers_of(read_recording(as_epochs(each), classes=NUMBERED)) for each in (LABELS, [2] * 7 + [1] * 13)]
    assert orders[0] == orders[1]


def test_mixed_trials_stay_in_their_order():
    recording = read_recording(as_epochs(np.random.default_rng(1).permutation(LABELS)), classes=NUMBERED)
    assert numbers_of(recording) == list(range(20)) and not recording.warnings


def test_a_continuous_recording_in_blocks_is_left_as_it_is_with_a_warning():
    # Its cues keep a fixed beat from start to end, as those of stacked epochs do.
    run = simulate(1, trials=16, channels=NAMES)
    cues = [Cue(3 + 6 * number, name, 3) for number, name in enumerate(sorted(truths_of(run)))]
    recording = read_recording(as_raw(replace(run, signal=run.signal[: 96 * 160], cues=cues)))
    assert "come sorted by class" in warnings_of(recording) and len(recording.signal) == 96 * 160
