"""`forward` under the shell's job control: Ctrl-Z and `fg`."""

import signal

import psutil
import pytest

from tests.forward.forwarding import command, forwarding, holding
from tests.support.processes import wait_for

pytestmark = pytest.mark.needs("Xvfb", "pynput")

# Commands stay fresh for the whole test, so it is not their age that releases a key or keeps one from being pressed.
FLAGS = ("--keys", "left=ctrl+a,right=Right", "--max-age", "30")


def as_job(broker, desktop, *flags):
    """Start `forward` in a process group of its own, as a shell does. In an orphaned group, Ctrl-Z stops nothing."""
    return forwarding(broker, desktop, *FLAGS, *flags, process_group=0)


def suspend(forward):
    """Do what Ctrl-Z does, and wait until the process has stopped."""
    forward.process.send_signal(signal.SIGTSTP)
    wait_for(lambda: psutil.Process(forward.process.pid).status() == psutil.STATUS_STOPPED)


def resume(forward):
    """Do what `fg` does, and wait until the process has subscribed again."""
    connections = forward.output.count("Listening")
    forward.process.send_signal(signal.SIGCONT)
    wait_for(lambda: forward.output.count("Listening") > connections, explain=lambda: forward.output)


def test_ctrl_z_releases_a_held_key_before_it_stops(broker, subscriber, desktop):
    with as_job(broker, desktop, "--hold") as forward:
        for done in (0, 4):
            with holding(subscriber.client, "left"):
                desktop.wait_for(done + 2)
                suspend(forward)
                assert desktop.wait_for(done + 4)[done:] == ["+Control_L", "+a", "-a", "-Control_L"]
            resume(forward)


@pytest.mark.slow
def test_fg_presses_nothing_that_was_sent_meanwhile(broker, subscriber, desktop):
    with as_job(broker, desktop, "--hold") as forward:
        suspend(forward)
        with holding(subscriber.client, "left"):
            subscriber.wait("command")
            forward.process.send_signal(signal.SIGCONT)
            wait_for(lambda: desktop.keys or forward.output.count("Listening") == 2)
            command(subscriber.client, "right")
            assert desktop.wait_for(1)[0] == "+Right"


@pytest.mark.slow
def test_a_pause_outlasts_ctrl_z(broker, desktop):
    with as_job(broker, desktop, "--pause-key", "F8") as forward:
        desktop.type("F8")
        forward.wait_for("Paused")
        suspend(forward)
        resume(forward)
        desktop.type("F8")
        forward.wait_for("Going on")


@pytest.mark.slow
def test_the_shell_can_end_a_stopped_job(broker, desktop):
    with as_job(broker, desktop) as forward:
        suspend(forward)
        # This is what `kill %1` sends.
        forward.process.send_signal(signal.SIGTERM)
        forward.process.send_signal(signal.SIGCONT)
        assert forward.process.wait(30) == 0
