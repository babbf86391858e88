"""The `forward` process, judged by a real window and a real OSC receiver.

The test plays the decoder, except where it kills a real one. `test_forwarder.py` has the logic in full.
"""

import signal
from dataclasses import replace

import numpy as np
import pytest

from rolandic.recordings.simulated import SimulatedBrain
from rolandic.transport.lsl.liblsl import local_clock
from tests.forward.forwarding import PREDICTION, command, forwarding, holding, publish
from tests.support.desktop import OscReceiver
from tests.support.live import Device, serving, unique
from tests.support.processes import wait_for

pytestmark = pytest.mark.needs("Xvfb", "pynput", "pythonosc")


def test_only_fresh_commands_of_one_decoder_press_only_the_named_keys(broker, subscriber, desktop):
    client = subscriber.client
    command(client, "left", retain=True)
    subscriber.wait("command")
    with forwarding(broker, desktop, "--keys", "left=Left,right=d,feet=ctrl+Tab", "--answers", "yes=y") as forward:
        repeated = command(client, "right")
        desktop.wait_for(2)
        publish(client, "command", repeated)
        command(client, "Return")
        command(client, "left", decoder="neighbour")
        command(client, "left", age_s=20)
        publish(client, "prediction", PREDICTION | {"active": "left"})
        client.publish("rolandic/me/command", '{"seq": "junk", "label": "left"}', 1)
        command(client, "feet")
        assert desktop.wait_for(6) == ["+d", "-d", "+Control_L", "+Tab", "-Tab", "-Control_L"]
        answer = {"id": "q", "option": "yes", "confidence": 1, "reason": "sure", "explanation": ""}
        publish(client, "answer", answer)
        assert desktop.wait_for(8)[6:] == ["+y", "-y"]
        assert "neighbour are ignored" in forward.output
        publish(client, "status", {"state": "decoding", "reason": "", "commands": ["switch"]})
        forward.wait_for("switch, for which --keys has no key")


@pytest.mark.slow
def test_a_held_key_is_let_go_whatever_ends_it(broker, subscriber, desktop):
    client = subscriber.client
    with forwarding(broker, desktop, "--keys", "left=Left", "--hold", "--pause-key", "F8") as forward:
        endings = [
            lambda prediction: prediction.update(active=None),
            lambda _: publish(client, "status", {"state": "degraded", "reason": ""}),
            lambda _: desktop.type("F8"),
        ]
        for done, end in enumerate(endings):
            with holding(client, "left") as prediction:
                desktop.wait_for(2 * done + 1)
                subscriber.wait("prediction", count=10, after=local_clock())
                assert desktop.keys[-1] == "+Left"
                end(prediction)
                wait_for(lambda done=done: desktop.keys.count("-Left") > done)
        forward.wait_for("Paused")
        command(client, "left")
        subscriber.wait("command", count=4)
        desktop.type("F8")
        forward.wait_for("Going on")
        assert desktop.keys.count("+Left") == 3

        command(client, "left")  # Silence follows, as from a frozen decoder.
        wait_for(lambda: desktop.keys.count("-Left") == 4)
        with holding(client, "left"):
            wait_for(lambda: desktop.keys.count("+Left") == 5)
            broker.kill()
            wait_for(lambda: desktop.keys.count("-Left") == 5)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_it_lets_go_as_it_exits(broker, subscriber, desktop, ending):
    with forwarding(broker, desktop, "--keys", "switch=space", "--hold") as forward:
        with holding(subscriber.client, "switch"):
            desktop.wait_for(1)
            forward.process.send_signal(ending)
            assert forward.process.wait(30) == 0, forward.output
        assert desktop.wait_for(2) == ["+space", "-space"]


@pytest.mark.slow
def test_a_key_is_let_go_when_the_service_is_killed(broker, subscriber, desktop, model_file, run):
    name = unique("player")
    brain = SimulatedBrain(seed=9, weakening=0.9)
    rest_then_imagery = np.concatenate([brain.next(800), brain.next(9600, "left")])
    holds_on = replace(run, signal=rest_then_imagery, cues=())
    with (
        forwarding(broker, desktop, "--keys", "left=Left,right=Right", "--hold"),
        serving(model_file, "--stream", name, "--broker", broker.url) as service,
        Device(name, holds_on, markers=None, speed=1),
    ):
        desktop.wait_for(1)
        subscriber.wait("prediction", count=3, after=local_clock())
        service.process.kill()
        assert desktop.wait_for(2) == ["+Left", "-Left"]
        assert subscriber.of("prediction")[-1]["active"] == "left", "the command had ended by itself"


@pytest.mark.slow
def test_osc_carries_decisions_and_the_state(broker, subscriber, desktop):
    with OscReceiver() as receiver, forwarding(broker, desktop, "--osc", receiver.target, "--id", "me"):
        publish(subscriber.client, "status", {"state": "decoding", "reason": ""})
        publish(subscriber.client, "prediction", PREDICTION)
        command(subscriber.client, "left")
        wait_for(lambda: receiver.of("state")[-3:] == [("decoding",), ("offline",), ("offline",)])
    assert receiver.of("state").count(("decoding",)) > 1
    decisions = [(address, values) for address, values in receiver.received if not address.endswith("state")]
    assert decisions == [
        ("/rolandic/me/probabilities", (0.75, 0.25)),
        ("/rolandic/me/evidence", (0.5, 0.0)),
        ("/rolandic/me/command", ("left", 0.75)),
        ("/rolandic/me/evidence", (0.0, 0.0)),
    ]
