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
# These have no parameters for a user to give.
PLAIN_DATA = {"Command", "Model", "Prediction", "Recording", "RolandicError", "Trial"}
# The examples of these train a network, or several models.
SLOW_EXAMPLES = {"EEGNet", "ConvLSTM", "evaluate", "train"}
EXAMPLES = [pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_EXAMPLES else []) for name in PUBLIC]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, runs, model_file):
    """A folder with the recordings and the model that the examples name."""
    folder = tmp_path_factory.mktemp("docstrings")
    for number, run in enumerate([*runs, simulate(3, trials=12)], 1):
        write_raw(run, folder / f"run{number}.edf")
    shutil.copy(model_file, folder / "me.rolandic")
    return folder


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, folder, monkeypatch, pytestconfig):
    require(pytestconfig, EXTRAS.get(name, "sklearn"))
    monkeypatch.chdir(folder)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - PLAIN_DATA))
def test_each_parameter_is_described(name):
    described = set()
    for line in PUBLIC[name].__doc__.splitlines():
        # In NumPy's style, a description starts with a line such as "first, second : int" or "**settings".
        heading = line.split(" : ")[0].strip()
        described.update(word.strip("*") for word in heading.split(", "))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= described
