"""Questions through the running service, with real LSL, Mosquitto and its own command-line client."""

import json
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from rolandic import Answer, Decoder, Prompt
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.transport.lsl.loopback import write_loopback_config
from tests.support.decisions import only
from tests.support.live import Device, serving, unique
from tests.support.processes import ROLANDIC, Child

ROOT = Path(__file__).parents[2]
SPEED = 10

pytestmark = pytest.mark.needs("mosquitto_pub")


def mosquitto_pub(broker, name, *flags, **request):
    command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", f"rolandic/{name}/ask"]
    subprocess.run([*command, *flags, "-m", json.dumps(request)], check=True)


def can_be_asked(status):
    return status["state"] == "decoding" and status["cannot_ask"] is None


def with_id(request_id):
    return lambda message: message["id"] == request_id


def test_a_question_from_mosquitto_pub_is_answered_as_it_is_offline(cli, model, model_file, run, broker, subscriber):
    # The recording takes no notice of the prompts, so the outcome depends on the sample at which the question begins.
    brain = SimulatedBrain(seed=8)
    samples = np.concatenate([brain.next(160 * seconds, each) for seconds, each in ((4, "rest"), (4, "left")) * 15])
    name = unique("asked")
    mosquitto_pub(broker, name, "--retain", id="retained")
    with (
        serving(model_file, "--broker", broker.url, "--stream", name),
        Device(name, replace(run, signal=samples), markers=None, loop=True, speed=SPEED) as device,
    ):
        subscriber.wait("status", can_be_asked)
        mosquitto_pub(broker, name, id="q1", question="<b>Well?", options=["a", "b", "c"], error=0.3, timeout_s=24)
        (answer,) = subscriber.wait("answer")
        mosquitto_pub(broker, name, id="t1", cue="cue")
        (trial,) = subscriber.wait("trial")
    prompts = subscriber.of("prompt")
    assert (answer["id"], trial["id"]) == ("q1", "t1")

    last_sample = round((answer["timestamp"] - device.origin) * SPEED * 160)
    first_sample = last_sample + 1 - 640 * len(prompts)
    streamed = np.tile(samples, (last_sample // len(samples) + 1, 1))
    decoder = Decoder(model)
    decoder.push(streamed[:first_sample])
    decoder.ask(["a", "b", "c"], error=0.3, timeout_s=24)
    offline = decoder.push(streamed[first_sample : last_sample + 1])
    assert [each["actions"] for each in prompts] == [each.actions for each in only(Prompt, offline)]
    (expected,) = only(Answer, offline)
    assert (answer["option"], answer["reason"]) == (expected.option, expected.reason)
    assert answer["confidence"] == pytest.approx(expected.confidence, abs=1e-6)

    for kind in ("ask", "prompt", "answer"):
        schema = json.loads((ROOT / f"docs/schemas/{kind}.json").read_text())
        assert schema == cli("schema", kind).json, "run `make schemas`"
        for message in subscriber.of(kind):
            jsonschema.validate({key: value for key, value in message.items() if not key.startswith("_")}, schema)


@pytest.mark.slow
def test_a_lost_stream_a_new_model_and_a_stop_each_end_the_question(model_file, run, broker, subscriber, tmp_path):
    name = unique("ended")
    own_model = tmp_path / "own.rolandic"
    own_model.write_bytes(model_file.read_bytes())
    resting = replace(run, signal=SimulatedBrain(seed=8).next(160 * 60))

    def ask_and_end(request_id, end):
        subscriber.wait("status", can_be_asked, after=subscriber.of("status")[-1]["_arrival"])
        mosquitto_pub(broker, name, id=request_id, timeout_s=3600, error=1e-9)
        subscriber.wait("prompt", with_id(request_id))
        subscriber.wait("status", lambda status: status["asking"] == request_id)
        end()
        (answer,) = subscriber.wait("answer", with_id(request_id))
        return answer["option"], answer["reason"]

    with serving(own_model, "--broker", broker.url, "--stream", name) as service:
        subscriber.wait("status")
        mosquitto_pub(broker, name, id="early")
        assert "There is no signal" in subscriber.wait("answer")[0]["explanation"]
        with Device(name, resting, markers=None, loop=True) as device:
            assert ask_and_end("silence", device.fall_silent) == (None, "stream-lost")
        with Device(name, resting, markers=None, loop=True):
            assert ask_and_end("model", own_model.touch) == (None, "model-changed")
            assert ask_and_end("stop", service.stop) == (None, "stopped")
    counters = subscriber.wait("status", lambda status: status["state"] == "offline")[0]["counters"]
    made = sum(counters[kind] for kind in ("predictions", "trials", "commands", "prompts", "answers"))
    assert made == counters["delivered"] + counters["dropped"]


@contextmanager
def simulated_person(broker, subscriber, model_file, folder, *flags, serve=()):
    """Serve a simulated headset, and yield a function that runs `rolandic ask` on it."""
    name = unique("person")
    env = {"LSLAPICFG": str(write_loopback_config(folder))}

    def ask(*arguments):
        command = [*ROLANDIC, "ask", *arguments, "--broker", broker.url, "--reading-time", "0"]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    with (
        Child(*ROLANDIC, "replay", "--headset", "--speed", 4, "--name", name, "--broker", broker.url, *flags, env=env),
        serving(model_file, "--broker", broker.url, "--stream", name, *serve, env=env),
    ):
        subscriber.wait("status", lambda status: status["state"] == "decoding", count=3)
        yield ask


@pytest.mark.slow
def test_ask_prints_the_answer_or_exits_with_1(model_file, broker, subscriber, tmp_path):
    with simulated_person(broker, subscriber, model_file, tmp_path, "--answer", "no") as ask:
        done = ask("Are you \x1b[2Jin pain?")
        assert (done.returncode, done.stdout) == (0, "no\n")
        assert "For no: imagine moving your right hand now." in done.stderr
        assert "\x1b" not in done.stderr

        # The person's answer is not among these options, so they rest.
        done = ask("Which?", "--options", "tea,coffee,water", "--timeout", "12")
        assert (done.returncode, done.stdout) == (1, "")
        assert "That does not mean no." in done.stderr

        with Child(*ROLANDIC, "ask", "Which?", "--options", "tea,coffee", "--broker", broker.url) as closed:
            closed.wait_for(" 1. ")
            closed.process.send_signal(signal.SIGHUP)
            assert subscriber.wait("answer", count=3)[-1]["reason"] == "cancelled"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old_model", "flags", "remedy"),
    [(None, ["--no-ask"], "without --no-ask"), ("format-3-tangent.rolandic", [], "Train it again")],
)
def test_a_service_that_cannot_be_asked_says_why(model_file, broker, subscriber, tmp_path, old_model, flags, remedy):
    served = ROOT / "tests/fixtures" / old_model if old_model else model_file
    with simulated_person(broker, subscriber, served, tmp_path, serve=flags) as ask:
        mosquitto_pub(broker, subscriber.of("status")[0]["_topic"].split("/")[1], id="q")
        done = ask("Well?")
    assert done.returncode == 2
    assert remedy in done.stderr
    assert subscriber.of("prompt") == []
    assert len(subscriber.of("answer")) == (1 if old_model else 0)
