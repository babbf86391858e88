"""The calibration's electrode check and signal tests, mostly on a link that loses packets."""

import numpy as np
import pytest

from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.eeg.markers import EYES_CLOSED, EYES_OPEN, FISTS, REST
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.session.checkup.contact import check_electrodes
from rolandic.session.checkup.signal_tests import judge_tests
from tests.support.devices.radio import lost_mask

NAMES = ["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz"]
RATE_HZ = 250.0


def worn_headset(seconds=3):
    """Return good EEG in µV, with the offset and the slight hum of a real amplifier."""
    signal = SimulatedBrain(RATE_HZ, NAMES).next(round(seconds * RATE_HZ)).astype(float)
    return signal + 40_000 + 10 * np.sin(2 * np.pi * 50 * np.arange(len(signal)) / RATE_HZ)[:, None]


def test_the_electrode_check_gives_plain_advice():
    signal = SimulatedBrain().next(480) + 1e5
    signal[:, 0] = 0
    signal[:, 1] += np.random.default_rng(0).normal(0, 300, 480)
    signal[:, 2] += 300 * np.sin(2 * np.pi * 60 * np.arange(480) / 160)
    check = check_electrodes(signal, SENSORIMOTOR, 160.0, "uV")
    assert check.states == ["flat", "noisy", "hum"] + ["ok"] * 18
    assert all(name in line for name, line in zip(("FC5", "FC3", "FC1"), check.advice, strict=True))
    assert "motor cortex" in check_electrodes(signal[:, 5:7], ["AF7", "TP9"], 160.0, "uV").advice[0]


@pytest.mark.parametrize("unit_uv", [1, 1e6])
@pytest.mark.parametrize(
    "lost",
    [[300], [0, 749], lost_mask(750, 0.02), lost_mask(750, 0.1, 4), slice(200, 450)],
    ids=["one", "at the ends", "2 %", "10 %", "a second"],
)
def test_lost_samples_do_not_change_the_verdict_on_an_electrode(lost, unit_uv):
    signal = worn_headset()
    signal[:, 0] = 187_500
    signal[:, 1] += np.random.default_rng(0).normal(0, 300, len(signal))
    signal[:, 2] += 300 * np.sin(2 * np.pi * 60 * np.arange(len(signal)) / RATE_HZ)
    signal[lost] = np.nan
    check = check_electrodes(signal / unit_uv, NAMES, RATE_HZ, "uV")
    assert check.states == ["flat", "noisy", "hum"] + ["ok"] * 5


def test_an_electrode_that_sends_only_nan_is_flat():
    signal = worn_headset()
    signal[:, 3] = np.nan
    assert check_electrodes(signal, NAMES, RATE_HZ, "uV").states == ["ok"] * 3 + ["flat"] + ["ok"] * 4


def test_a_headset_that_is_all_railed_is_flat_through_packet_loss():
    signal = np.where(lost_mask(750, 0.05)[:, None], np.nan, np.full(8, 187_500.0))
    assert check_electrodes(signal, NAMES, RATE_HZ, "uV").states == ["flat"] * 8


def test_no_electrode_is_blamed_when_nothing_whole_arrives():
    signal = worn_headset()
    signal[np.arange(len(signal)) % 100 < 30] = np.nan
    assert check_electrodes(signal, NAMES, RATE_HZ, "uV") is None


def test_the_signal_tests_see_alpha_through_packet_loss():
    signal = worn_headset(4)
    signal[lost_mask(len(signal), 0.05)] = np.nan
    alpha = 40 * np.sin(2 * np.pi * 10 * np.arange(len(signal)) / RATE_HZ)[:, None]
    pieces = {EYES_OPEN: [signal], EYES_CLOSED: [signal + alpha], REST: [signal] * 2, FISTS: [signal]}
    assert [finding.is_seen for finding in judge_tests(pieces, NAMES, RATE_HZ)] == [True, False]
