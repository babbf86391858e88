"""The model file: stored models of every format decide as they did, and damaged files are refused."""

import io
import json
import zipfile
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolandic import Decoder, Prediction, RolandicError, load_model, save_model
from tests.fixtures.make import probabilities, probe_signal, prompts_and_answer, rest_and_commands
from tests.support.decisions import odds, only

FIXTURES = Path(__file__).parent.parent / "fixtures"
SMALL = FIXTURES / "format-1-tangent.rolandic"


def rewritten(source, target, **changes):
    """Copy a model file with some members replaced, or left out where the change is None, and return the copy."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        members = {name: old.read(name) for name in old.namelist()}
        for name, content in (members | changes).items():
            if content is not None:
                new.writestr(name, content)
    return target


def manifest_of(path):
    """Return a model file's manifest as plain JSON data."""
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("manifest.json"))


def npy(array):
    """Return the bytes of a ``.npy`` file that holds the array."""
    file = io.BytesIO()
    np.save(file, array, allow_pickle=True)
    return file.getvalue()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "recipe", ["tangent", "csp-mlp", "psd-wavelet", pytest.param("eegnet", marks=pytest.mark.needs("onnxruntime"))]
)
def test_a_stored_model_decides_as_it_did(recipe, version):
    path = FIXTURES / f"format-{version}-{recipe}.rolandic"
    found = probabilities(load_model(path))
    np.testing.assert_allclose(found, json.loads(path.with_suffix(".json").read_text()), atol=1e-4)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_model_commands_as_it_did(version, tmp_path):
    resaved = tmp_path / "again.rolandic"
    save_model(load_model(FIXTURES / f"format-{version}-tangent.rolandic"), resaved)
    found = rest_and_commands(load_model(resaved))
    expected = json.loads((FIXTURES / f"format-{version}-tangent-commands.json").read_text())
    assert found["commands"] == expected["commands"] != []
    np.testing.assert_allclose(found["rest"], expected["rest"], atol=1e-4)


def test_a_stored_model_answers_as_it_did():
    found = prompts_and_answer(load_model(FIXTURES / "format-4-tangent.rolandic"))
    assert found == json.loads((FIXTURES / "format-4-tangent-question.json").read_text())


@pytest.mark.parametrize("damage", [{"offsets": [0]}, {"shifts": {"elbow": [1, 1]}}, {"prompt_s": 0.01}])
def test_an_answer_model_that_does_not_fit_is_refused(tmp_path, damage):
    source = FIXTURES / "format-4-tangent.rolandic"
    manifest = msgspec.to_builtins(load_model(source).manifest)
    manifest["answers"] |= damage
    with pytest.raises(RolandicError, match="not fit"):
        load_model(rewritten(source, tmp_path / "bad.rolandic", **{"manifest.json": json.dumps(manifest)}))


def test_a_model_survives_saving(csp_model, run, tmp_path):
    path = tmp_path / "a.rolandic"
    save_model(csp_model, path)
    assert Decoder(load_model(path)).push(run.signal) == Decoder(csp_model).push(run.signal)
    manifest = manifest_of(path)
    assert manifest["simulated"] and manifest["validation"]["protocol"] and manifest["versions"]["numpy"]


def test_a_failed_save_leaves_the_old_file_and_no_draft(csp_model, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.rolandic"
    path.write_bytes(b"old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(RolandicError, match="No space"):
        save_model(csp_model, path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weights_0.npy": npy(np.array([{}], object))}, "not plain floating-point"),
        ({"weights_0.npy": npy(np.ones((3, 2)))}, "has the shape"),
        ({"bias_0.npy": npy(np.array([np.nan, 1.0]))}, "not finite"),
        ({"kernels.npy": None}, "lacks"),
        ({"manifest.json": '{"format_version": 99}'}, "Upgrade Rolandic"),
        ({f"{number}.txt": "" for number in range(100)}, "unpacks to more"),
    ],
)
def test_a_wrong_model_is_refused_with_its_cause(tmp_path, changes, cause):
    with pytest.raises(RolandicError, match=cause):
        load_model(rewritten(SMALL, tmp_path / "bad.rolandic", **changes))


@pytest.mark.needs("onnx")
def test_a_graph_cannot_refer_to_an_outside_file(tmp_path):
    import onnx

    source = FIXTURES / "format-1-eegnet.rolandic"
    graph = onnx.load_model_from_string(load_model(source).onnx)
    graph.graph.initializer[0].data_location = onnx.TensorProto.EXTERNAL
    graph.graph.initializer[0].external_data.add(key="location", value="weights.bin")
    with pytest.raises(RolandicError, match="outside file"):
        load_model(rewritten(source, tmp_path / "bad.rolandic", **{"classifier.onnx": graph.SerializeToString()}))


def assert_runs_or_is_refused(path):
    """Check that a model file either gives finite probabilities, or raises our own error with a cause and a remedy."""
    try:
        model = load_model(path)
        decisions = Decoder(model, channels=model.channels).push(probe_signal()[:400])
    except RolandicError as error:
        assert error.cause and error.remedy
    else:
        assert np.isfinite(odds(only(Prediction, decisions))).all()


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from(["", "manifest.json", "kernels.npy", "reference.npy"]), st.floats(0, 1), st.binary(max_size=9))
def test_damaged_bytes_raise_only_our_errors(tmp_path, part, place, junk):
    with zipfile.ZipFile(SMALL) as archive:
        content = archive.read(part) if part else SMALL.read_bytes()
    at = int(place**2 * len(content))
    path = tmp_path / "bad.rolandic"
    # The junk overwrites some bytes. With no junk, the content is cut short there.
    damaged = content[:at]
    if junk:
        damaged += junk + content[at + len(junk) :]
    if part:
        rewritten(SMALL, path, **{part: damaged})
    else:
        path.write_bytes(damaged)
    assert_runs_or_is_refused(path)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data(), st.sampled_from([None, 0, 1, -1, 1e-9, 59.9, 1000, 50_000, 1e300, "", "rest", [], [[0, 0]], {}]))
def test_a_wrong_value_in_the_manifest_raises_only_our_errors(tmp_path, choice, value):
    manifest = manifest_of(SMALL)
    node = manifest
    key = choice.draw(st.sampled_from([*sorted(node), *["timing"] * 10]))
    if isinstance(node[key], dict) and node[key]:
        node = node[key]
        key = choice.draw(st.sampled_from(sorted(node)))
    node[key] = value
    assert_runs_or_is_refused(rewritten(SMALL, tmp_path / "bad.rolandic", **{"manifest.json": json.dumps(manifest)}))
