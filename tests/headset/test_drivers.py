"""BrainFlow's real drivers, on emulated devices and on tables, judged by what a plain LSL inlet receives."""

from contextlib import contextmanager

import numpy as np
import pytest

from rolandic import read_recording
from rolandic.cli.headset import BoardFlags
from rolandic.headset.bridge import Bridge
from rolandic.transport.lsl.liblsl import local_clock
from tests.support.boards import inlet_for, pull, streaming, write_board_table
from tests.support.devices.launch import emulated_crown, emulated_cyton
from tests.support.devices.radio import lost_mask
from tests.support.live import has_label, serving, unique
from tests.support.processes import ROLANDIC, Child, wait_for

pytestmark = pytest.mark.needs("brainflow")

#: The Cyton's resolution is 0.02 µV at the highest gain, and 0.09 µV at a gain of 6.
TOLERANCE_UV = 0.1
SINGLY = {"loss": 0.02, "run": 1, "seed": 1}
IN_FOURS = {"loss": 0.1, "run": 4, "seed": 8}


def ramps(count, channels):
    """Return a signal in which every value tells its sample and its channel."""
    return np.arange(1.0, count + 1)[:, None] + 5000 * np.arange(channels)


@contextmanager
def from_the_first_sample(flags, commands=()):
    """Run a bridge in this process, and yield an inlet that was open before it began, and so misses no sample."""
    settings = {}
    for flag, value in zip(flags[::2], flags[1::2], strict=True):
        settings[flag.removeprefix("--").replace("-", "_")] = value
    if "ip_port" in settings:
        settings["ip_port"] = int(settings["ip_port"])
    board = BoardFlags(**settings, board_command=list(commands)).parse()
    bridge = Bridge(board, unique("board"))
    inlet = inlet_for(bridge.name)
    with bridge.running():
        yield inlet


def with_losses(signal, **radio):
    """Return the signal with NaN where the radio loses it. No reader can know of a loss before the first packet."""
    is_lost = lost_mask(len(signal), **radio)
    assert is_lost[:64].any() and not is_lost[0]
    return np.where(is_lost[:, None], np.nan, signal)


def daisy_rows(signal, **radio):
    """Return the 125 Hz rows of a Daisy that measures this signal at 250 Hz, with NaN for each lost packet."""
    means = (signal + np.vstack([signal[:1], signal[:-1]])) / 2
    packets = with_losses(means, **radio)
    return np.hstack([packets[1::2, :8], packets[::2, 8:]])


def test_a_cyton_has_a_row_for_each_sample_at_a_loss_too_high_to_guess_its_counter():
    radio = {"loss": 0.25, "run": 1, "seed": 1}
    signal = ramps(500, 8)
    with emulated_cyton(signal, clean=True, **radio) as device, from_the_first_sample(device.flags) as inlet:
        samples, _ = pull(inlet, len(signal))
    np.testing.assert_allclose(samples, with_losses(signal, **radio), atol=TOLERANCE_UV)


@pytest.mark.parametrize("radio", [pytest.param(SINGLY, marks=pytest.mark.slow), IN_FOURS], ids=["singly", "in fours"])
def test_a_daisy_has_nan_for_just_the_packets_that_were_lost(radio):
    signal = ramps(600, 16)
    with (
        emulated_cyton(signal, daisy=True, clean=True, **radio) as device,
        from_the_first_sample(device.flags) as inlet,
    ):
        assert inlet.info(30).nominal_srate() == 125
        samples, _ = pull(inlet, len(signal) // 2)
    np.testing.assert_allclose(samples, daisy_rows(signal, **radio), atol=TOLERANCE_UV)


@pytest.mark.slow
def test_a_daisy_with_gains_and_a_rate_of_its_own_has_no_stale_value():
    """Channel settings need the Daisy's own driver, whose rows do not always tell which packet was lost."""
    radio = {"loss": 0.1, "run": 2, "seed": 1}
    signal = ramps(1000, 16)
    with (
        emulated_cyton(signal, 500, daisy=True, clean=True, **radio) as device,
        from_the_first_sample(device.flags, ["xQ030110X", "~5"]) as inlet,
    ):
        rate_hz = inlet.info(30).nominal_srate()
        samples, _ = pull(inlet, len(signal) // 2)
    is_given = ~np.isnan(samples)
    np.testing.assert_allclose(samples[is_given], daisy_rows(signal, **radio)[is_given], atol=TOLERANCE_UV)
    assert is_given.mean() > 0.8
    assert rate_hz == 250


@pytest.mark.parametrize(
    ("radio", "counter_cycle"),
    [pytest.param(SINGLY, 256, marks=pytest.mark.slow), (IN_FOURS, 32)],
    ids=["singly", "in fours"],
)
def test_a_crown_has_a_row_for_each_sample_on_the_lsl_clock(radio, counter_cycle):
    signal = ramps(600, 8)
    with (
        emulated_crown(signal, clean=True, skew_s=3600, counter_cycle=counter_cycle, **radio) as device,
        from_the_first_sample(device.flags) as inlet,
    ):
        samples, stamps = pull(inlet, len(signal))
        assert device.started_at() < stamps[0] < stamps[-1] <= local_clock()
    np.testing.assert_array_equal(samples, with_losses(signal, **radio))
    assert np.median(np.diff(stamps)) == pytest.approx(1 / 256, rel=0.01)


@pytest.mark.slow
def test_serve_decodes_a_crown_whose_clock_is_wrong(run, broker, subscriber):
    name = unique("crown")
    montage = run.keeping(["FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz"])
    with (
        emulated_crown(montage.signal, run.rate_hz, skew_s=-3600) as device,
        Child(*ROLANDIC, "headset", "--name", name, "--channel-names", ",".join(montage.channels), *device.flags),
        serving("builtin", "--stream", name, "--broker", broker.url),
    ):
        predictions = subscriber.wait("prediction", has_label, count=5)
        status = subscriber.wait("status", lambda status: status["state"] == "decoding")[0]
        assert all(device.started_at() < each["timestamp"] < each["_arrival"] for each in predictions)
    assert not [warning for warning in status["warnings"] if "stamps" in warning]


def test_a_crowns_table_is_played_at_its_own_speed(tmp_path):
    signal = ramps(300, 8)
    lost = [20, 254, 255, 256]
    with from_the_first_sample(write_board_table(tmp_path / "table.csv", "crown", signal, lost)) as inlet:
        samples, _ = pull(inlet, len(signal))
    signal[lost] = np.nan
    np.testing.assert_array_equal(samples, signal)


def test_a_crowns_table_is_read_as_a_recording(tmp_path):
    signal = np.random.default_rng(0).normal(0, 20, (3000, 8))
    write_board_table(tmp_path / "table.csv", "crown", signal)
    recording = read_recording(tmp_path / "table.csv")
    assert recording.rate_hz == 256
    np.testing.assert_allclose(recording.signal, signal, atol=1e-4)


@pytest.mark.parametrize(
    ("board", "lost"),
    [("ganglion-native", [2, 3, 198, 199, 200, 201]), ("muse-2", [*range(12, 24), *range(60, 84)])],
)
def test_packets_of_several_samples_are_counted(tmp_path, board, lost):
    signal = ramps(240, 4)
    with from_the_first_sample(write_board_table(tmp_path / "table.csv", board, signal, lost)) as inlet:
        samples, _ = pull(inlet, len(signal))
    signal[lost] = np.nan
    np.testing.assert_array_equal(samples, signal)


@pytest.mark.slow
def test_the_stream_declares_the_rate_that_a_command_has_set():
    with (
        emulated_cyton(ramps(5000, 8), 500, clean=True) as device,
        streaming(*device.flags, "--board-command", "~5") as (child, inlet),
    ):
        assert inlet.info(30).nominal_srate() == 500
        assert "at 500 Hz" in child.output


@pytest.mark.slow
def test_a_daisy_that_is_switched_off_leaves_a_plain_cyton():
    signal = ramps(100, 16)
    with emulated_cyton(signal, daisy=True, clean=True) as device:
        flags = ["--board", "cyton", *device.flags[2:]]
        with from_the_first_sample(flags, ["c"]) as inlet:
            samples, _ = pull(inlet, len(signal))
    np.testing.assert_allclose(samples, signal[:, :8], atol=TOLERANCE_UV)


@pytest.mark.slow
def test_a_cyton_that_a_killed_program_left_streaming_is_taken_over():
    """Once the port has overflowed, the samples that wait in the dongle come before the board's answer."""
    with emulated_cyton(ramps(20_000, 8), clean=True) as device:
        with Child(*ROLANDIC, "headset", "--name", unique("killed"), *device.flags) as killed:
            killed.wait_for("Streaming")
            killed.process.kill()
            killed.process.wait(30)
        wait_for(lambda: device.events("overflow"))
        with streaming(*device.flags) as (_, inlet):
            samples, _ = pull(inlet, 100)
    np.testing.assert_allclose(np.diff(samples, axis=0), 1, atol=TOLERANCE_UV)


@pytest.mark.slow
def test_the_log_warns_of_bursts_and_of_a_high_loss():
    """The board runs fast, so that the loss is measured sooner."""
    with (
        emulated_cyton(ramps(5000, 8), loss=0.1, flush_ms=500, true_hz=500) as device,
        streaming(*device.flags) as (child, _),
    ):
        child.wait_for("set the FTDI latency timer to 1 ms")
        child.wait_for("The packet loss has reached")
