"""The signal path: decisions depend only on past samples, however they are chunked, and equal a plain reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, special

from rolandic import Decoder, Prediction, RolandicError, Trial
from tests.support.decisions import labels_of, odds, only, truths_of

SAMPLES = 2400
RATES = st.sampled_from([160.0, 128.0, 250.0])


def decode(model, run, chunks, rate_hz=None):
    """Return the decisions for these chunks, with the run's cues announced beforehand."""
    decoder = Decoder(model, rate_hz=rate_hz)
    for cue in run.cues:
        decoder.cue(cue.marker, cue.onset_s)
    return [decision for chunk in chunks for decision in decoder.push(chunk)]


@given(st.lists(st.integers(0, SAMPLES), max_size=60), RATES, st.integers(0, SAMPLES), st.booleans())
def test_any_chunking_gives_the_same_decisions(model, csp_model, run, cuts, rate_hz, gap, is_tangent):
    samples = run.signal[:SAMPLES].copy()
    chosen = model if is_tangent else csp_model
    samples[gap : gap + 5] = np.nan
    whole = decode(chosen, run, [samples], rate_hz)
    assert only(Trial, whole)
    assert decode(chosen, run, np.split(samples, sorted(cuts)), rate_hz) == whole


@given(st.integers(700, SAMPLES - 200), RATES, st.sampled_from([0.0, -3.0, 1e6, np.nan]), st.booleans())
def test_no_decision_depends_on_a_later_sample(model, csp_model, run, first_changed, rate_hz, factor, is_tangent):
    samples = run.signal[:SAMPLES].copy()
    chosen = model if is_tangent else csp_model
    before = decode(chosen, run, [samples], rate_hz)
    samples[first_changed:] *= factor
    after = decode(chosen, run, [samples], rate_hz)

    def earlier(decisions):
        return [each for each in decisions if round(each.time_s * rate_hz) < first_changed]

    assert after != before
    assert earlier(after) == earlier(before) != []


def plain_covariances(model, samples):
    """Yield the number of each hop that has a whole window, and each band's covariance, computed the slow way."""
    timing = model.manifest.timing
    bands = [
        signal.lfilter(kernel[0], 1, samples.astype(float) - samples[0], axis=0) @ spatial
        for kernel, spatial in zip(model.arrays["kernels"], model.arrays["spatial"], strict=True)
    ]
    for end in range(timing.window, len(samples) + 1, timing.hop):
        windows = [band[end - timing.window : end] for band in bands]
        yield end // timing.hop, [window.T @ window / timing.window for window in windows]


def plain_log_power(model, samples):
    """Return each window's log-power features, computed the slow way."""
    return [np.log(np.concatenate([np.diag(c) for c in bands])) for _, bands in plain_covariances(model, samples)]


def plain_tangent(model, samples):
    """Yield each window's tangent features, with the running mean written out as its equations state it."""
    rule = model.manifest.recentring
    means = list(model.arrays["reference"])
    identity = np.eye(len(means[0]))
    weight = rule.start_s
    upper = np.triu_indices(len(identity))
    scaling = np.sqrt(2 - identity)

    def log_at(mean, covariance):
        whitener = linalg.inv(linalg.sqrtm(mean))
        whitened = whitener @ covariance @ whitener
        return 2 * (whitened - identity) @ linalg.inv(whitened + identity)

    for hop, covariances in plain_covariances(model, samples):
        yield np.concatenate([(log_at(*pair) * scaling)[upper] for pair in zip(means, covariances, strict=True)])
        if hop % 10 == 0:
            weight = min(weight + 1, rule.memory_s)
            for band, covariance in enumerate(covariances):
                shrunk = (1 - rule.shrinkage) * covariance + rule.shrinkage * np.diag(covariance).mean() * identity
                root = linalg.sqrtm(means[band])
                means[band] = root @ (identity + log_at(means[band], shrunk) / weight) @ root


@pytest.mark.parametrize(("name", "plain"), [("model", plain_tangent), ("csp_model", plain_log_power)])
def test_the_fast_path_equals_a_plain_reference(request, run, name, plain):
    model = request.getfixturevalue(name)
    samples = run.signal[:SAMPLES]
    scores = np.array(list(plain(model, samples))) @ model.arrays["weights_0"] + model.arrays["bias_0"]
    expected = special.softmax(model.manifest.calibration.window * scores, axis=1)
    np.testing.assert_allclose(odds(only(Prediction, Decoder(model).push(samples))), expected, atol=1e-7)


def test_running_sums_keep_nothing_of_a_huge_past(csp_model, run):
    stormy = run.signal.copy()
    stormy[2000:2100] *= 1e12
    calm = only(Prediction, Decoder(csp_model).push(run.signal))[-50:]
    after_storm = only(Prediction, Decoder(csp_model).push(stormy))[-50:]
    np.testing.assert_allclose(odds(after_storm), odds(calm), atol=1e-12)


def test_the_default_ignores_slow_waves_and_the_first_half_second(model, run):
    timing = model.manifest.timing
    assert timing.trial_start_s - timing.filter_delay_s == pytest.approx(0.5)
    # The manual promises under 2 % below 5 Hz. The default's filter is only 0.5 s long, to keep its delay short,
    # so the edge of its 8 Hz band is gradual and begins soon above that.
    for kernel in model.arrays["kernels"][:, 0]:
        assert np.abs(signal.freqz(kernel, worN=np.linspace(0, 5, 50), fs=160)[1]).max() < 0.02


def test_a_markers_class_never_reaches_the_decision(model, run):
    found = []
    for marker in ("left", "right", "cue"):
        decoder = Decoder(model)
        decoder.cue(marker, 4.0)
        found += only(Trial, decoder.push(run.signal[:SAMPLES]))
    assert [trial.truth for trial in found] == ["left", "right", None]
    assert found[0].probabilities == found[1].probabilities == found[2].probabilities


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e3, 0), (40, 0), (1, 1e5)])
def test_scale_and_offset_do_not_change_the_labels(model, csp_model, run, gain, offset):
    for each in (model, csp_model):
        assert labels_of(each, run, run.signal * gain + offset) == truths_of(run)


WILD = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e-300, 1e19, 1e300, -1.0, 1.0, 1.0, 1.0])
STEPS = st.one_of(
    st.tuples(st.just("push"), st.integers(0, 700), WILD),
    st.tuples(st.just("cue"), st.sampled_from(["left", "cue", "rest", 2.0, None, b"\xff"]) | st.text(), st.floats()),
    st.tuples(st.just("cue"), st.just("right"), st.none() | st.floats(-5, 20)),
    st.tuples(st.just("junk"), st.sampled_from([None, "text", [[1], [1, 2]], np.ones(21), np.ones((3, 4))]), st.none()),
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(STEPS, max_size=15), st.booleans())
def test_arbitrary_input_gives_sound_decisions_or_our_own_error(model, csp_model, run, steps, is_tangent):
    decoder = Decoder(model if is_tangent else csp_model, learn=True)
    decisions = []
    for action, first, second in steps:
        if action == "push":
            with np.errstate(all="ignore"):
                chunk = run.signal[:first].astype(float) * second
            decisions += decoder.push(chunk)
        elif action == "cue":
            decoder.cue(first, second)
        else:
            with pytest.raises(RolandicError):
                decoder.push(first)
    decisions += decoder.finish()
    for each in only(Prediction | Trial, decisions):
        assert sum(each.probabilities.values()) == pytest.approx(1)
        assert (each.label is None) == (each.quality != "ok")
