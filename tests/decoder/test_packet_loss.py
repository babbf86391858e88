"""Decoding and training on a signal that has mains hum and has lost some of its samples."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rolandic import Command, Decoder, Prediction, Trial, load_model, read_recording, train
from rolandic.recordings.playback import Playback
from tests.support.decisions import labels_of, odds, only, truths_of
from tests.support.devices.electrodes import Interference
from tests.support.devices.radio import lost_mask

FIXTURES = Path(__file__).parents[1] / "fixtures"


def over_radio(run, loss=0.0, in_a_row=1):
    """Return the run with mains interference, and with a share of its samples lost, so many in a row."""
    times_s = np.arange(len(run.signal))[:, None] / run.rate_hz
    signal = run.signal + Interference(len(run.channels), 50.02, seed=0).at(times_s)
    signal[lost_mask(len(signal), loss, in_a_row)] = np.nan
    return replace(run, signal=signal)


def predictions_of(model, run):
    return only(Prediction, Decoder(model, channels=run.channels, rate_hz=run.rate_hz).push(run.signal))


def labelled_share(predictions):
    return np.mean([each.label is not None for each in predictions])


@pytest.mark.parametrize("in_a_row", [pytest.param(1, marks=pytest.mark.slow), 4])
@pytest.mark.parametrize("name", ["format-1-tangent", "format-1-psd-wavelet", "format-2-tangent", "builtin"])
def test_every_model_format_decodes_through_two_percent_of_loss(run, name, in_a_row):
    model = load_model(name if name == "builtin" else FIXTURES / f"{name}.rolandic")
    whole = predictions_of(model, over_radio(run))
    lossy = predictions_of(model, over_radio(run, 0.02, in_a_row))
    assert labelled_share(lossy) > 0.95
    assert np.median(np.abs(odds(lossy) - odds(whole[: len(lossy)]))) < 0.05


@pytest.mark.slow
def test_a_model_is_trained_and_used_with_loss(runs, run):
    model = train([over_radio(each, 0.02) for each in runs])
    assert model.manifest.validation.trials == 24
    assert labels_of(model, over_radio(run, 0.02)) == truths_of(run)


@pytest.mark.parametrize(("lost", "has_gap"), [(1, False), (8, False), (9, True), (160, True)])
def test_only_gaps_of_up_to_50_ms_are_filled(model, run, lost, has_gap):
    signal = run.signal.copy()
    signal[3203 : 3203 + lost] = np.nan
    after = [each for each in only(Prediction, Decoder(model).push(signal)) if 20.05 < each.time_s < 21]
    assert {each.quality for each in after} == {"gap" if has_gap else "ok"}


@pytest.mark.parametrize(("every", "quality"), [(8, "ok"), (4, "gap")])
def test_a_window_with_too_much_filled_signal_gets_no_label(model, run, every, quality):
    signal = run.signal.copy()
    signal[1600::every] = np.nan
    decisions = [each for each in Decoder(model).push(signal) if each.time_s > 12]
    assert {each.quality for each in only(Prediction, decisions)} == {quality}
    assert bool(only(Command, decisions)) == (quality == "ok")


def test_one_electrode_that_loses_too_much_is_predicted_from_the_others(model, run):
    signal = run.signal.copy()
    signal[1600::3, 0] = np.nan
    playback = Playback(model, replace(run, signal=signal))
    assert labelled_share(only(Prediction, playback)) == 1
    assert f"predicted from the other electrodes: {run.channels[0]}" in " ".join(playback.warnings())


def test_a_decision_inside_a_gap_comes_with_the_sample_that_ends_it_and_has_its_time(model, run):
    decoder = Decoder(model)
    decoder.cue("left", 20 - model.manifest.timing.trial_end_s + 0.01)
    decoder.push(run.signal[:3197])
    assert decoder.push(np.full((6, len(run.channels)), np.nan)) == []
    decisions = decoder.push(run.signal[3203:3204])
    timed = [(type(each), round(each.time_s * 160, 6), each.quality) for each in only(Prediction | Trial, decisions)]
    assert timed == [(Prediction, 3203, "ok"), (Trial, 3203, "ok")]


@pytest.mark.slow
def test_a_recording_that_ends_inside_a_gap_is_trained_on(runs):
    cut = [replace(each, signal=each.signal[: len(each.signal) // 16 * 16].copy()) for each in runs]
    for each in cut:
        each.signal[-2:] = np.nan
    assert train(cut, "csp-lda").manifest.validation.trials == 24


def test_a_marked_join_is_not_filled(model, run):
    raw = run.to_mne()
    raw.annotations.append(20.03, 0, "EDGE boundary")
    after = [each for each in predictions_of(model, read_recording(raw)) if 20.05 < each.time_s < 21]
    assert {each.quality for each in after} == {"gap"}


def test_a_row_that_lost_half_of_its_channels_is_marked_for_mne(run):
    signal = run.signal.copy()
    signal[1600, 10:] = np.nan
    notes = replace(run, signal=signal).to_mne().annotations
    assert notes.onset[notes.description == "BAD_ACQ_SKIP"].tolist() == [10.0]
