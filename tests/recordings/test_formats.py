"""Tests that a simulated recording survives being written and read in each format, and in each MATLAB layout."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.io import savemat

from rolandic import RolandicError, read_recording, train
from rolandic.recordings.formats.brainvision_writer import BrainVisionWriter
from rolandic.recordings.formats.graz import IV2A, IV2B
from rolandic.recordings.simulated import simulate
from tests.support import writers
from tests.support.decisions import labels_of, odds, trials_of, truths_of


def as_gdf(recording, path):
    """Write GDF with the Graz codes for left and right."""
    codes = [(recording.sample_of(cue), 769 + (cue.marker == "right"), 160) for cue in recording.trials()]
    return writers.write_gdf(path, recording.signal, recording.channels, recording.rate_hz, codes)


def as_our_brainvision(recording, path):
    """Write BrainVision as the service does when it records."""
    writer = BrainVisionWriter(path, recording.channels, ["µV"] * 21, recording.rate_hz, simulated=True)
    writer.write_samples(recording.signal)
    for cue in recording.cues:
        writer.write_marker(recording.sample_of(cue), cue.marker)
    writer.close()
    return path


WRITERS = dict.fromkeys(["a.edf", "a.bdf", "a_raw.fif", "a.vhdr", "a.set"], writers.write_raw) | {
    "a.gdf": as_gdf,
    "ours.vhdr": as_our_brainvision,
    "a.xdf": writers.write_xdf,
    "a.ov": writers.write_openvibe,
    "a.csv": writers.write_table,
    "a.tsv": writers.write_table,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_decisions(model, run, tmp_path, name):
    recording = read_recording(WRITERS[name](run, tmp_path / name))
    found = trials_of(model, recording)
    expected = trials_of(model, run)
    assert recording.warnings == ()
    assert [(t.onset_s, t.label, t.truth) for t in found] == [(t.onset_s, t.label, t.truth) for t in expected]
    np.testing.assert_allclose(odds(found), odds(expected), atol=1e-3)


@pytest.mark.parametrize("name", ["a.edf", "a_raw.fif", "ours.vhdr", "a.csv", "a.ov"])
def test_a_file_cut_short_gives_what_is_sound(run, tmp_path, name):
    path = WRITERS[name](run, tmp_path / name)
    samples = path.with_suffix(".eeg") if path.suffix == ".vhdr" else path
    samples.write_bytes(samples.read_bytes()[: int(samples.stat().st_size * 0.6) + 1])
    recording = read_recording(path)
    assert recording.warnings and 0.5 < recording.duration_s / run.duration_s < 0.65
    np.testing.assert_allclose(recording.signal[:4000], run.signal[:4000], atol=0.01)


def test_cues_come_from_a_stimulus_channel(run, tmp_path):
    codes = np.zeros((1, len(run.signal)))
    raw = writers.as_raw(replace(run, cues=()))
    codes[0, 640:650] = 2
    codes[0, 2000] = 3
    raw.add_channels([mne.io.RawArray(codes, mne.create_info(["STI"], 160, "stim"), verbose="ERROR")])
    path = tmp_path / "a_raw.fif"
    raw.save(path, verbose="ERROR")
    recording = read_recording(path)
    assert [(cue.onset_s, cue.marker) for cue in recording.cues] == [(4.0, "2"), (12.5, "3")]
    assert recording.channels == run.channels


@pytest.mark.parametrize(("montage", "stem"), [(IV2A, "A01T"), (IV2A, "A01E"), (IV2B, "B0101T")])
@pytest.mark.parametrize(("write", "suffix"), [(writers.write_bnci, "mat"), (writers.write_competition, "gdf")])
def test_the_competitions_layouts(tmp_path, montage, stem, write, suffix):
    runs = writers.graz_runs(1, trials=4, montage=montage)
    recording = read_recording(write(runs, tmp_path / f"{stem}.{suffix}", montage))
    cues = recording.trials()
    originals = [(run, cue) for run in runs for cue in run.cues]
    assert (recording.channels, recording.eog_channels) == (montage.eeg, ("EOG1", "EOG2", "EOG3"))
    assert truths_of(recording) == [cue.marker for _, cue in originals]
    assert [cue.rejected for cue in cues] == [True, False, False, False] * 2
    assert len({cue.run for cue in cues}) == 2 and not recording.warnings
    for cue, (run, original) in zip(cues, originals, strict=True):
        np.testing.assert_allclose(
            recording.signal[recording.sample_of(cue)], run.signal[run.sample_of(original)], 0, 0.01
        )
    assert np.isnan(recording.signal[recording.sample_of(cues[3]) : recording.sample_of(cues[4])]).any()


@pytest.mark.parametrize(("write", "suffix"), [(writers.write_bnci, "mat"), (writers.write_competition, "gdf")])
def test_a_gap_within_a_run_is_told_and_one_between_runs_is_not(tmp_path, write, suffix):
    runs = writers.graz_runs(1, trials=4)
    runs[0].signal[2000:2050] = np.nan
    (warning,) = read_recording(write(runs, tmp_path / f"A01T.{suffix}")).warnings
    assert warning.startswith("0.20 s are missing or NaN, in 1 gap(s)")


def test_a_pair_of_classes_can_be_chosen(tmp_path):
    path = writers.write_bnci(writers.graz_runs(1, trials=4), tmp_path / "A01T.mat")
    assert sorted(truths_of(read_recording(path, classes="feet,tongue"))) == ["feet", "feet", "tongue", "tongue"]


def test_a_session_without_its_label_file_has_no_truth(tmp_path):
    path = writers.write_competition(writers.graz_runs(1, trials=4), tmp_path / "A01E.gdf")
    path.with_suffix(".mat").unlink()
    recording = read_recording(path)
    assert recording.marker_counts()["783"] == 8 and not recording.trials()
    assert "label file A01E.mat" in recording.warnings[0]


def test_trial_cells_are_never_filtered_across_a_join(tmp_path):
    trials, labels = writers.cut_trials(simulate(1, 20, rate_hz=250.0, channels=IV2B.eeg), 3.0)

    def read(offsets):
        cells = np.empty(len(trials), object)
        cells[:] = [trial + offset for trial, offset in zip(trials, offsets, strict=True)]
        path = tmp_path / "cells.mat"
        savemat(path, {"training_set": {"eeg_sequences": cells, "label": labels}})
        return read_recording(path)

    level = read([0] * 20)
    stepped = read([0, 500] * 10)
    model = train([level], "csp-lda")
    assert (level.rate_hz, level.channels, len(level.trials())) == (250, IV2B.eeg, 20)
    assert np.equal(labels_of(model, level), truths_of(level)).mean() >= 0.9
    np.testing.assert_allclose(odds(trials_of(model, stepped)), odds(trials_of(model, level)), atol=1e-3)


def test_trial_arrays_need_their_rate(run, tmp_path):
    trials, labels = writers.cut_trials(run, 4.0)
    path = tmp_path / "mine.mat"
    savemat(path, {"data": np.stack(trials, axis=2), "label": labels})
    with pytest.raises(RolandicError, match="--rate"):
        read_recording(path)
    recording = read_recording(path, rate_hz=160, classes="1=left,2=right")
    assert truths_of(recording) == truths_of(run)
    np.testing.assert_array_equal(recording.signal[:640], trials[0])


def test_cursor_runs(cli, tmp_path):
    path = writers.write_cursor_run(tmp_path / "S1_LR_run1.mat")
    found = cli("inspect", path, "--json").json
    assert found["channels"] == ["F3", "FC3", "C3", "Cz", "C4", "FC4"]
    assert sum(found["markers"].values()) == 10
    assert (found["online"]["pvc"], found["online"]["ptc"]) == (9 / 11, 9 / 12)


@pytest.mark.slow
def test_a_cursor_run_is_trained_on_and_its_outcomes_are_reported(cli, tmp_path):
    path = writers.write_cursor_run(tmp_path / "S1_LR_run1.mat")
    assert "6 at 200 Hz" in cli("train", path, "-o", tmp_path / "m.rolandic").out
    cli("evaluate", path, "--report", tmp_path, "--recipe", "csp-lda")
    assert "Trial outcomes recorded online" in (tmp_path / "index.html").read_text()


def test_recordings_at_other_rates_train_and_decode_together():
    model = train([simulate(1, 8), simulate(2, 8), simulate(3, 8, rate_hz=128.0)], "csp-lda")
    fast = simulate(4, 6, rate_hz=1000.0)
    assert model.rate_hz == 160
    assert labels_of(model, fast) == truths_of(fast)
