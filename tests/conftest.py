"""The options, the order and the fixtures that all tests share."""

import tests.support.loopback  # noqa: F401

# isort: split
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rolandic import load_model, save_model, train
from rolandic.cli import main
from rolandic.recordings.simulated import simulate
from tests.support.processes import Mosquitto, Subscriber
from tests.support.requirements import require
from tests.support.writers import write_raw

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.browser"]

LONGEST_FIRST = ("web", "packaging", "session", "service", "headset", "forward")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail a test that lacks something, as CI does.")


def pytest_collection_modifyitems(items):
    """Start with the folders whose tests take longest, so that the workers finish together on the short ones.

    xdist keeps this order only with --no-loadscope-reorder, which the Makefile gives.
    """

    def rank(item):
        folder = item.path.parent.name
        return LONGEST_FIRST.index(folder) if folder in LONGEST_FIRST else len(LONGEST_FIRST)

    items.sort(key=rank)


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        require(item.config, *mark.args)


@pytest.fixture(scope="session")
def data(pytestconfig):
    """The folder of real recordings."""
    require(pytestconfig, "recordings")
    return Path(os.environ["ROLANDIC_TEST_DATA"])


@pytest.fixture(scope="session")
def runs():
    """Two simulated training runs."""
    return [simulate(seed, trials=12) for seed in (1, 2)]


@pytest.fixture(scope="session")
def run():
    """A simulated run that no model was trained on."""
    return simulate(3, trials=6)


@pytest.fixture(scope="session")
def run_file(run, tmp_path_factory):
    return write_raw(run, tmp_path_factory.mktemp("run") / "run_raw.fif")


@pytest.fixture(scope="session")
def model_file(runs, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.rolandic"
    save_model(train(runs), path)
    return path


@pytest.fixture(scope="session")
def model(model_file):
    return load_model(model_file)


@pytest.fixture(scope="session")
def csp_model(runs):
    return train(runs, "csp-lda")


@pytest.fixture
def broker(pytestconfig):
    require(pytestconfig, "mosquitto")
    with Mosquitto() as running:
        yield running


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as listening:
        yield listening


@dataclass
class Outcome:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process, and checks its exit code. A traceback fails the test."""

    def call(*arguments, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["rolandic", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        outcome = Outcome(*capsys.readouterr())
        assert (ending.value.code or 0) == code, outcome.err
        return outcome

    return call
