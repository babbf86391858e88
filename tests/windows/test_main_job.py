"""From EEG to a key press, with every Rolandic process on Windows. The subscriber runs on Linux.

Where EEG is replayed, the broker is Mosquitto on Linux. Wine makes every socket call slow, and on a busy machine the
embedded broker cannot keep up with a fast replay. The synthetic board runs in real time, and uses the embedded broker.
"""

import re
import shutil

import numpy as np

from rolandic import load_model, read_recording
from tests.support.decisions import odds, trials_of, truths_of
from tests.support.live import says, unique
from tests.support.processes import Subscriber, wait_for
from tests.windows.wine import PATIENCE_S

KEYS = {"left": "Left", "right": "d"}


def start_service(rolandic, model, stream, *flags):
    # The budget is generous, since the test machine may be busy.
    return rolandic("serve", model, "--stream", stream, "--budget", 60, *flags)


def start_forward(rolandic, broker, *flags):
    keys = ",".join(f"{command}={key}" for command, key in KEYS.items())
    forward = rolandic("forward", "--broker", broker.url, "--keys", keys, "--max-age", 30, *flags)
    forward.wait_for("Listening")
    return forward


def start_replay(rolandic, recording, stream, speed):
    # It loops, so that commands keep coming until the test has seen what it waits for.
    replay = rolandic("replay", recording, "--name", stream, "--speed", speed, "--wait", PATIENCE_S, "--loop")
    replay.wait_for("Playing")
    return replay


def test_a_model_is_trained_and_served_and_its_commands_press_keys(
    rolandic, broker, subscriber, keys, folder, run, run_file
):
    stream = unique("replay")
    truths = truths_of(run)
    rolandic("train", "--dataset", "simulated", "--runs", "1,2", "-o", "me.rolandic").finish()
    service = start_service(rolandic, "me.rolandic", stream, "--broker", broker.url)
    forward = start_forward(rolandic, broker)
    subscriber.wait("status")

    replay = start_replay(rolandic, run_file, stream, speed=5)
    trials = subscriber.wait("trial", count=len(truths))[: len(truths)]
    commands = subscriber.wait("command", count=4)[:4]
    wait_for(lambda: len(keys()) >= 2 * len(commands), explain=keys)
    forward.stop()
    replay.stop()
    service.stop()
    subscriber.wait("status", says("The service was stopped.", "offline"))

    assert [trial["label"] for trial in trials] == truths
    on_linux = trials_of(load_model(folder / "me.rolandic"), read_recording(run_file))
    np.testing.assert_allclose(odds(trials), odds(on_linux), atol=1e-6)
    pressed = [KEYS[command["label"]] for command in commands]
    assert set(pressed) == set(KEYS.values())
    assert keys()[: 2 * len(commands)] == [sign + key for key in pressed for sign in "+-"]


def test_ctrl_c_releases_a_held_key(rolandic, broker, keys, model_file, run_file):
    def is_key_down():
        events = keys()
        return bool(events) and events[-1].startswith("+")

    stream = unique("replay")
    start_service(rolandic, model_file, stream, "--broker", broker.url)
    forward = start_forward(rolandic, broker, "--hold")
    # In real time a command stays active for seconds, so Ctrl-C comes while its key is down.
    start_replay(rolandic, run_file, stream, speed=1)
    wait_for(is_key_down, PATIENCE_S, lambda: forward.output)
    forward.stop()
    wait_for(lambda: not is_key_down(), explain=keys)


def test_a_synthetic_board_is_decoded_and_recorded(rolandic, folder):
    stream = unique("board")
    channels = ("FC3", "C3", "CP3", "Cz", "FC4", "C4", "CP4", "CPz")
    board = rolandic("headset", "--board", "synthetic", "--name", stream, "--channel-names", ",".join(channels))
    service = start_service(rolandic, "builtin", stream, "--broker-port", 0)
    port = wait_for(lambda: re.search(r"The embedded broker is at \S+:(\d+)\n", service.output), PATIENCE_S)[1]
    board.wait_for("Streaming simulated EEG")
    rolandic("record", "--stream", stream, "--duration", 2, "-o", "board.vhdr").finish()
    with Subscriber(int(port)) as subscriber:
        subscriber.wait("prediction", count=5)
        subscriber.wait("status", lambda status: status["simulated"])
        service.stop()
        board.stop()

    recording = read_recording(folder / "board.vhdr")
    assert tuple(recording.channels) == channels
    assert len(recording.signal) >= 2 * 250
    assert np.nanstd(recording.signal, axis=0).all()


def test_run_presses_keys_and_ctrl_c_ends_its_parts(rolandic, broker, subscriber, keys, folder, model_file, run_file):
    stream = unique("replay")
    shutil.copy(model_file, folder / "daily.rolandic")
    patience = ["--budget", 60, "--max-age", 30]
    page = ["--port", 0, "--no-browser"]
    run = rolandic("run", "daily.rolandic", "--stream", stream, "--broker", broker.url, *patience, *page)
    run.wait_for("Running, until Ctrl-C.")
    start_replay(rolandic, run_file, stream, speed=2)
    wait_for(lambda: "-Left" in keys(), PATIENCE_S, lambda: run.output)
    run.stop()
    subscriber.wait("status", says("The service was stopped.", "offline"))
    assert stream in (folder / "daily.run.toml").read_text()
