"""The warning that the electrodes do not lie as they did in training, in `predict` and in the service."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import read_recording, train
from rolandic.decoder import placement
from rolandic.eeg.channels import SENSORIMOTOR, mirror_electrode
from rolandic.recordings.playback import Playback
from tests.support.live import Device, serving, unique
from tests.support.writers import write_raw

SWAP = {"C3": "C4", "C4": "C3"}.get


def rewired(run, source_of):
    """Return the run with each channel's signal taken from the electrode that ``source_of`` names, if it names one."""
    return replace(run, signal=run.samples_of([source_of(name) or name for name in run.columns]))


def findings(model, run):
    playback = Playback(model, run, checks_placement=True)
    list(playback)
    return list(playback.misplacements)


def test_the_swap_of_every_pair_is_scored_as_a_plain_loop_would():
    random = np.random.default_rng(0)
    pattern, usual = (placement._pattern_of(np.cov(random.normal(size=(6, 9)))) for _ in range(2))
    shares = placement._shares_left_after_swaps(pattern, usual)
    noise = placement._NOISE_MISFIT / 6
    for pair in ([0, 1], [2, 5], [4, 3]):
        others = [index for index in range(6) if index not in pair]
        before = np.sum((pattern[pair] - usual[pair])[:, others] ** 2)
        after = np.sum((pattern[pair[::-1]] - usual[pair])[:, others] ** 2)
        assert shares[*pair] == pytest.approx((after + noise) / (before + noise))


def test_swapped_leads_are_named_and_another_scale_is_no_misplacement(model, run):
    assert findings(model, run) == []
    assert findings(model, replace(run, signal=run.signal * np.linspace(2, 4, 21))) == []
    (found,) = findings(model, rewired(run, SWAP))
    assert "C3 and C4 seem swapped" in found.text


def test_channels_that_are_unrelated_have_no_pattern_to_compare():
    assert placement._pattern_of(np.cov(np.random.default_rng(0).normal(size=(8, 2000)))) is None
    assert placement._pattern_of(np.diag([1.0, 0.0, 1.0, 1.0])) is None


def test_predict_warns_of_reversed_trials_and_of_swapped_leads(cli, model_file, run, run_file, tmp_path):
    assert "warning" not in cli("predict", model_file, run_file).err
    reversed_classes = cli("predict", model_file, run_file, "--classes", "left=right,right=left")
    assert "Only 0 of 6 trials are right, which is clearly below chance" in reversed_classes.err
    swapped = write_raw(rewired(run, SWAP), tmp_path / "swapped_raw.fif")
    assert "C3 and C4 seem swapped" in cli("predict", model_file, swapped).err


@pytest.mark.slow
def test_the_service_warns_without_any_cue(broker, subscriber, model_file, run):
    name = unique("swapped")
    with (
        serving(model_file, "--stream", name, "--broker", broker.url) as service,
        Device(name, rewired(run, SWAP), markers=None, loop=True),
    ):
        status = subscriber.wait("status", lambda status: status["placement"])[0]
        service.wait_for("C3 and C4 seem swapped")
    assert status["placement"] in status["warnings"]
    assert status["state"] == "decoding"


@pytest.mark.slow
def test_a_real_persons_cap_is_told_mirrored_swapped_or_moved(data):
    def read(number, channels=SENSORIMOTOR):
        return read_recording(data / f"physionet/S007/S007R{number:02}.edf", channels=channels)

    model = train([read(4), read(8)])
    run = read(12)
    row_behind = [*SENSORIMOTOR[7:], "P5", "P3", "P1", "Pz", "P2", "P4", "P6"]
    shifted = replace(run, signal=read(12, row_behind).samples_of(row_behind))
    caps = [run, rewired(run, SWAP), rewired(run, mirror_electrode), shifted]
    kinds = [{found.kind for found in findings(model, cap)} for cap in caps]
    assert kinds == [set(), {"swapped"}, {"mirrored"}, {"moved"}]
