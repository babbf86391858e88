"""Every public name is documented, and its example runs. The files that the examples read are simulated."""

import doctest
import inspect
import shutil

import pytest

import rolandic
from rolandic import estimators
from rolandic.recordings.simulated import simulate
from tests.support.requirements import require
from tests.support.writers import write_raw

PUBLIC = {name: getattr(module, name) for module in (rolandic, estimators) for name in module.__all__}
EXTRAS = {"EEGNet": "torch", "ConvLSTM": "torch", "BoostedTrees": "xgboost"}
PLAIN_DATA = {"Command", "Model", "Prediction", "Recording", "RolandicError", "Trial"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, runs, model_file):
    folder = tmp_path_factory.mktemp("docstrings")
    for number, run in enumerate([*runs, simulate(3, trials=12)], 1):
        write_raw(run, folder / f"run{number}.edf")
    shutil.copy(model_file, folder / "me.rolandic")
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, folder, monkeypatch, pytestconfig):
    require(pytestconfig, EXTRAS.get(name, "sklearn"))
    monkeypatch.chdir(folder)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - PLAIN_DATA))
def test_each_parameter_is_described(name):
    headings = [line.split(" : ")[0].strip() for line in PUBLIC[name].__doc__.splitlines()]
    described = {word.strip("*") for heading in headings for word in heading.split(", ")}
    assert set(inspect.signature(PUBLIC[name]).parameters) <= described
