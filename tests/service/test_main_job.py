"""Train, replay over LSL, decode live, publish over MQTT: each in its own process."""

import json
import signal
import sys
from pathlib import Path

import jsonschema
import numpy as np
import psutil
import pytest

from rolandic.recordings.simulated import simulate
from rolandic.transport.mqtt.messages import MESSAGE_TYPES
from tests.support import writers
from tests.support.decisions import odds, truths_of
from tests.support.live import Device, replaying, says, serving, unique
from tests.support.processes import ROLANDIC, Child, Subscriber, free_port, wait_for

ROOT = Path(__file__).parents[2]
XDF_NAMES = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6"


@pytest.fixture
def replayed_trials(cli, broker, subscriber):
    """A function that replays a recording once into a service, and returns whether each trial was right.

    It checks that the live trials are exactly those of `predict`, with none missing and none extra.
    """

    def trials(model, test):
        name = unique("replay")
        expected = cli("predict", model, *test, "--json").json["trials"]
        with serving(model, "--stream", name, "--broker", broker.url), replaying(*test, "--name", name, speed=40):
            # The state is still "waiting" while the first samples are decoded, so counted samples prove no end.
            started = subscriber.wait("status", lambda status: status["state"] != "waiting")[0]
            # This status comes after the stream has closed, and after every trial.
            subscriber.wait("status", says("", "waiting"), after=started["_arrival"])
        found = subscriber.of("trial")
        assert [(t["label"], t["truth"]) for t in found] == [(t["label"], t["truth"]) for t in expected]
        np.testing.assert_allclose(odds(found), odds(expected), atol=1e-6)
        return [trial["label"] == trial["truth"] for trial in found]

    return trials


@pytest.fixture
def live_trials(cli, replayed_trials, tmp_path):
    """Like `replayed_trials`, with a model that is trained on the command line first."""

    def trials(training, test, *train_options):
        model = tmp_path / "m.rolandic"
        cli("train", *training, *train_options, "-o", model)
        return replayed_trials(model, test)

    return trials


def test_a_simulated_run(replayed_trials, model_file, run_file):
    assert replayed_trials(model_file, [run_file]) == [True] * 6


@pytest.mark.parametrize(
    ("subject", "training", "test", "recipe", "least"),
    [(7, "4,8", 12, "csp-lda", 14), (1, "6,10", 14, "csp-lda", 13), (1, "6,10", 14, "tangent", 13)],
)
@pytest.mark.slow
def test_physionet(live_trials, data, subject, training, test, recipe, least):
    dataset = ["--dataset", "physionet", "--data", data, "--subjects", subject, "--runs"]
    right = live_trials([*dataset, training], [*dataset, test], "--recipe", recipe)
    assert len(right) == 15 and sum(right) >= least


@pytest.mark.slow
def test_openbci_with_unnamed_channels_and_numbered_markers(live_trials, data):
    *training, test = (data / f"imagery/xdf/run00{run}.xdf" for run in range(3, 9))
    assert len(live_trials(training, [test], "--classes", "1=rest,2=left,3=right", "--channel-names", XDF_NAMES)) == 30


@pytest.mark.parametrize(("write", "suffix"), [(writers.write_bnci, "mat"), (writers.write_competition, "gdf")])
@pytest.mark.slow
def test_a_four_class_session_in_the_layout_of_iv2a(live_trials, tmp_path, write, suffix):
    write(writers.graz_runs(1, trials=12), tmp_path / f"A01T.{suffix}")
    write(writers.graz_runs(5, trials=4), tmp_path / f"A01E.{suffix}")
    dataset = ["--dataset", "iv2a", "--data", tmp_path, "--subjects", "1"]
    right = live_trials(dataset, dataset, "--eog-regression")
    assert len(right) == 8 and sum(right) >= 6


@pytest.mark.needs("mne_lsl", "mosquitto_sub")
@pytest.mark.slow
def test_neither_end_is_ours(model_file, broker, tmp_path):
    run = simulate(3, trials=2)
    name = unique("player")
    player = "import sys, time, mne_lsl; p = mne_lsl.player.PlayerLSL(sys.argv[1], name=sys.argv[2]).start()"
    player += "; time.sleep(200)"
    reader = ["mosquitto_sub", "-h", "127.0.0.1", "-p", broker.port, "-t", "rolandic/+/trial", "-C", "2"]
    with (
        serving(model_file, "--stream", name, "--broker", broker.url),
        Child(*reader) as reading,
        Child(sys.executable, "-c", player, writers.write_raw(run, tmp_path / "a_raw.fif"), name),
    ):
        reading.process.wait(120)
        trials = [json.loads(line) for line in reading.output.splitlines()]
    assert sorted((trial["truth"], trial["label"]) for trial in trials) == [("left", "left"), ("right", "right")]


@pytest.mark.parametrize("ending", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGTERM])
def test_the_embedded_broker_listen_and_a_clean_end(model_file, run, ending):
    port = free_port()
    name = unique("embedded")
    options = {"ROLANDIC_BROKER_PORT": str(port), "ROLANDIC_WEBSOCKET_PORT": "0", "ROLANDIC_STREAM": name}
    with serving(model_file, env=options) as service:
        service.wait_for("embedded broker is at")
        process = psutil.Process(service.process.pid)
        listening = [each for each in process.net_connections("tcp") if each.status == "LISTEN"]
        assert [each.laddr.ip for each in listening] == ["127.0.0.1", "127.0.0.1"]
        with (
            Child(*ROLANDIC, "listen", "--broker", f"127.0.0.1:{port}") as listener,
            Child(sys.executable, ROOT / "examples/subscriber.py", "127.0.0.1", port) as example,
            Device(name, run, loop=True),
        ):
            listener.wait_for(f"{name}  trial       {truths_of(run)[0]}")
            example.wait_for(", confidence 0.")
            service.process.send_signal(ending)
            assert service.process.wait(30) == 0
            listener.wait_for("offline  The service was stopped.")
            assert listener.stop() == 0


def test_messages_fit_their_published_schemas_and_are_all_logged(cli, model_file, run, broker, subscriber, tmp_path):
    name = unique("schemas")
    log = tmp_path / "decisions.jsonl"
    with serving(model_file, "--broker", broker.url, "--stream", name, "--log", log, "--json-logs") as service:
        with Device(name, run):
            assert name in cli("streams").out
            subscriber.wait("trial", count=3)
        assert service.stop() == 0
        assert all(json.loads(line)["level"] for line in service.output.splitlines())
    counters = subscriber.wait("status", lambda status: status["state"] == "offline")[0]["counters"]
    # tests/service/test_questions.py has the messages of questions.
    for kind in MESSAGE_TYPES.keys() - {"prompt", "answer"}:
        schema = json.loads((ROOT / f"docs/schemas/{kind}.json").read_text())
        messages = [each for each in subscriber.received if each["_topic"].endswith(kind)]  # This keeps any repeats.
        assert schema == cli("schema", kind).json, "run `make schemas`"
        assert messages and (np.diff([message["seq"] for message in messages]) > 0).all()
        for message in messages[:50]:
            jsonschema.validate(message, schema)
    decisions = [each for kind in ("prediction", "trial", "command") for each in subscriber.of(kind)]
    assert all(0 <= each["latency_ms"] <= 1000 * (each["_arrival"] - each["timestamp"]) + 3 for each in decisions)
    assert len(log.read_text().splitlines()) == len(decisions) + counters["dropped"]


@pytest.mark.slow
def test_serving_loads_no_training_library(model_file, run):
    port = free_port()
    name = unique("lean")
    with serving(model_file, "--stream", name, "--broker-port", port, env={"PYTHONPROFILEIMPORTTIME": "1"}) as service:
        with Subscriber(port) as listening, Device(name, run):
            listening.wait("trial")
        wait_for(lambda: "has gone" in service.output or "no stream" in service.output)
        imported = {line.rpartition("|")[2].strip() for line in service.output.splitlines()}
    assert "numpy" in imported and not {"mne", "sklearn", "scipy", "torch", "matplotlib"} & imported
