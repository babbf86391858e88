import asyncio
import json
import shutil
import signal
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from rolandic import RolandicError, load_model, save_model, train
from rolandic.recordings.simulated import simulate
from rolandic.service.config import make_config
from rolandic.transport.liblsl import pylsl
from rolandic.transport.mqtt import Broker, immediate_publisher
from tests.support.decisions import truths_of
from tests.support.live import Device, has_label, says, serving, unique
from tests.support.processes import free_port, wait_for


def test_a_new_model_is_swapped_in_and_a_bad_one_is_not(model_file, run, broker, subscriber, tmp_path):
    path, name = shutil.copy(model_file, tmp_path / "m.rolandic"), unique("headset")
    other = train([simulate(1, classes=("hands", "feet"))], "csp-lda")
    unfit = train([simulate(1, channels=("C3", "C4", "Oz"))], "csp-lda")
    with serving(path, "--stream", name, "--broker", broker.url) as service, Device(name, run, loop=True):
        subscriber.wait("prediction", has_label)
        for replace, reason in [(lambda: path.write_text("junk"), "damaged"), (lambda: save_model(unfit, path), "Oz")]:
            replace()
            told = subscriber.wait("status", says(reason, "decoding"))[0]["_arrival"]
            assert subscriber.wait("prediction", has_label, after=told)[0]["label"] in ("left", "right")
        save_model(other, path)
        subscriber.wait("prediction", lambda each: each["label"] in ("hands", "feet"))
        service.process.send_signal(signal.SIGHUP)
        wait_for(lambda: service.output.count("Now decoding with the new") == 2)


def test_learning_goes_to_a_new_file(model_file, run, broker, subscriber, tmp_path):
    path, name = shutil.copy(model_file, tmp_path / "m.rolandic"), unique("headset")
    with serving(path, "--stream", name, "--broker", broker.url, "--learn") as service, Device(name, run, speed=20):
        assert [trial["label"] for trial in subscriber.wait("trial", count=6)] == truths_of(run)
        assert service.stop() == 0
    assert path.read_bytes() == model_file.read_bytes()
    assert load_model(tmp_path / "m-learned.rolandic").manifest.learned_trials == 6


def test_metrics_health_and_lsl_output(model_file, run, broker, subscriber):
    name, port = unique("headset"), free_port()

    def get(route):
        with urlopen(f"http://127.0.0.1:{port}/{route}") as response:
            return response.read().decode()

    with serving(model_file, "--stream", name, "--broker", broker.url, "--metrics-port", port, "--lsl-out"):
        subscriber.wait("status")
        assert json.loads(get("health"))["decoders"][name]["state"] == "waiting"
        with pytest.raises(HTTPError, match="503"):
            get("ready")
        with Device(name, run, loop=True):
            found = [
                pylsl.resolve_byprop("name", f"{name}-{kind}", timeout=60)[0] for kind in ("probabilities", "commands")
            ]
            (probabilities, _), (command, _) = (
                pylsl.StreamInlet(each, recover=False).pull_sample(60) for each in found
            )
            assert sum(probabilities) == pytest.approx(1) and command in (["left"], ["right"])
            assert "decoding" in get("ready")
            values = dict(line.rsplit(" ", 1) for line in get("metrics").splitlines() if not line.startswith("#"))
    assert float(values[f'rolandic_predictions_total{{id="{name}"}}']) > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "decoder"),
        ("[[decoder]]\nmodel = 'a'\nstraem = 'x'", "unknown field `straem`"),
        ("[[decoder]]\nmodel = 3", "model"),
        ("model = 'a'\n[[decoder]]\n[[decoder]]", "each needs its stream"),
        ("model = 'a'\n[[decoder]]\nstream = 'x/'\n[[decoder]]\nstream = 'x+'", "share x_"),
        ("[[decoder]]\nmodel = 'a'\nbudget = 0", "budget"),
    ],
)
def test_a_wrong_config_is_refused(tmp_path, text, cause):
    (path := tmp_path / "service.toml").write_text(text)
    with pytest.raises(RolandicError, match=cause):
        make_config({}, path)


def test_publishing_at_once_leaves_the_event_loop_idle(broker, subscriber):
    """This leans on aiomqtt's insides: a writer left on the socket would spin a whole core."""

    async def publish():
        async with Broker(port=broker.port).client() as client:
            immediate_publisher(client)("rolandic/x/prediction", b"{}")
            await asyncio.sleep(0.1)
            return asyncio.get_running_loop().remove_writer(client._client.socket())

    assert not asyncio.run(publish())
    assert subscriber.wait("prediction")
