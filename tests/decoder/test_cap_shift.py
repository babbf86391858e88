"""A cap that sits elsewhere than in training: finding the shift, and decoding in spite of it."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import Command, Decoder, RolandicError, load_model, read_recording, save_model, train
from rolandic.dsp.cap_shift import SHIFTS_CM, CapShifts, ShiftingMean
from rolandic.dsp.tangent import RunningMean, logdet_mean, relative_log
from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.models.data.filtering import RunCache
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.fit import fit
from rolandic.recordings.electrode_positions import positions_cm
from rolandic.recordings.playback import play
from tests.support.decisions import only

#: Where the sensorimotor electrodes land when the cap moves by one position.
TO_THE_RIGHT = [*SENSORIMOTOR[1:7], "FT8", *SENSORIMOTOR[8:14], "T8", *SENSORIMOTOR[15:], "TP8"]
TO_THE_LEFT = ["FT7", *SENSORIMOTOR[:6], "T7", *SENSORIMOTOR[7:13], "TP7", *SENSORIMOTOR[14:20]]
FORWARDS = ["F5", "F3", "F1", "Fz", "F2", "F4", "F6", *SENSORIMOTOR[:14]]


def mean_at(electrodes):
    """Return the covariances of a made-up head with a smooth background, and other sources in each of two bands."""
    places = positions_cm(electrodes)
    background = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 10)
    bands = []
    for sources in (["C3", "C4"], ["Cz", "FC3"]):
        fields = np.exp(-(np.linalg.norm(places[:, None] - positions_cm(sources), axis=2) ** 2) / 30)
        bands.append(background + fields @ fields.T)
    return np.array(bands)


@pytest.mark.parametrize(
    ("electrodes", "shift_cm"),
    [(SENSORIMOTOR, (0, 0)), (TO_THE_RIGHT, (0, 4)), (TO_THE_LEFT, (0, -4)), (FORWARDS, (4, 0))],
)
def test_the_shift_is_found_whatever_the_power_of_each_band(electrodes, shift_cm):
    shifts = CapShifts(positions_cm(SENSORIMOTOR), mean_at(SENSORIMOTOR))
    mean = mean_at(electrodes) * np.array([50.0, 0.1])[:, None, None]
    assert SHIFTS_CM[shifts.likeliest(mean)] == shift_cm
    root = shifts.root_of(mean, shifts.likeliest(mean))
    np.testing.assert_allclose(root @ root.swapaxes(1, 2), mean, atol=1e-9)


def windows_at(electrodes, count, seed):
    """Return the covariances of so many windows of the made-up head, whose loudness varies as that of real EEG does."""
    random = np.random.default_rng(seed)
    samples = random.normal(size=(count, 2, len(electrodes), 30))
    signals = np.linalg.cholesky(mean_at(electrodes)) @ samples * random.lognormal(0, 0.3, (count, 1, 1, 1))
    return signals @ signals.swapaxes(-1, -2) / 30


def test_the_running_mean_of_a_moved_cap_forgets_a_start_that_lies_far_off():
    start = logdet_mean(windows_at(SENSORIMOTOR, 200, seed=0))
    settings = (start, 10, 120, 0.001, False)
    plain = RunningMean(*settings)
    shifting = ShiftingMean(CapShifts(positions_cm(SENSORIMOTOR), start), *settings)
    # The refitted cap also has another contact, which gives a signal of twice the amplitude.
    for window in 4 * windows_at(TO_THE_RIGHT, 40, seed=1):
        plain.update(window)
        shifting.update(window)
    later = 4 * windows_at(TO_THE_RIGHT, 400, seed=2)

    def offset(running):
        """Return how far the mean of the later windows' features lies from 0."""
        return np.linalg.norm(relative_log(later, running.mean, running.root()).mean(axis=0))

    assert offset(shifting) < 0.75 * offset(plain)


def test_a_cap_in_its_place_is_decoded_as_without_the_search(model, run):
    without = replace(model, arrays={name: array for name, array in model.arrays.items() if name != "positions"})
    assert "positions" in model.arrays
    assert Decoder(model).push(run.signal) == Decoder(without).push(run.signal)


@pytest.mark.parametrize(
    "settings", [{"cap_shift": False}, {"channels": ["FC3", "C3", "Cz", "C4", "CP4", "CPz", "C1"]}]
)
def test_it_can_be_turned_off_and_needs_many_electrodes(run, settings):
    assert "positions" not in train(run, **settings).arrays


def test_positions_that_do_not_fit_the_channels_are_refused(model, tmp_path):
    save_model(replace(model, arrays=model.arrays | {"positions": np.ones((5, 3))}), tmp_path / "bad.rolandic")
    with pytest.raises(RolandicError, match="positions has the shape"):
        load_model(tmp_path / "bad.rolandic")


@pytest.mark.slow
def test_a_real_person_keeps_commands_when_the_cap_moves_and_offline_scores_agree(data):
    *runs, last = (read_recording(next(data.glob(f"physionet/**/S007R{number:02}.edf"))) for number in (3, 7, 11))
    moved = replace(last.keeping(SENSORIMOTOR), signal=last.samples_of(TO_THE_RIGHT))
    model = train(runs)
    following, fixed = (only(Command, play(each, moved)) for each in (model, train(runs, cap_shift=False)))
    assert len(following) >= len(fixed) + 4

    recipe = choose_recipe({})
    cache = RunCache()
    fitted = fit(runs, recipe, recipe.plan_for(runs), cache)
    run = cache.run(moved, fitted.plan, fitted.data.usual)
    offline, _ = fitted.score_run(run, np.flatnonzero(run.is_good))
    live = [
        each.probabilities["right"]
        for each in Decoder(model).push(moved.signal)
        if getattr(each, "quality", "") == "ok"
    ]
    log_odds = np.log(live) - np.log1p(-np.array(live))
    np.testing.assert_allclose(log_odds, model.manifest.calibration.window * np.diff(offline)[:, 0], atol=1e-3)
