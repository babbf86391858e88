"""CPU time for one decision, from a hop of 64 raw channels to probabilities."""

import time
from collections.abc import Callable

import numpy as np
from scipy import signal
from sklearn.pipeline import Pipeline

from benchmarks.common import CHANNELS, model_file, report, stream_signal
from benchmarks.peers import pipelines
from rolandic import Decoder, load_model
from rolandic.utils.arrays import Array

HOP = 16
WINDOW = 160
ROUNDS = 7


def peer(pipeline: Pipeline) -> Callable[[Array], object]:
    """Return a function that filters one hop with SciPy and classifies the latest window with the pipeline."""
    sections = signal.butter(4, (8, 30), "bandpass", fs=160, output="sos")
    state = np.zeros((len(sections), 2, 21))
    window = np.random.default_rng(0).standard_normal((1, 21, WINDOW))
    pipelines.fitted_on_noise(pipeline)

    def decide(chunk: Array) -> object:
        filtered, state[:] = signal.sosfilt(sections, chunk[:, :21], axis=0, zi=state)
        window[..., :-HOP] = window[..., HOP:]
        window[0, :, -HOP:] = filtered.T
        return pipeline.predict_proba(window)

    return decide


def microseconds(decide: Callable[[Array], object]) -> float:
    """Return the mean CPU time that ``decide`` takes for one hop."""
    chunks = stream_signal().reshape(-1, HOP, len(CHANNELS))
    start = time.process_time()
    for chunk in chunks:
        decide(chunk)
    return (time.process_time() - start) / len(chunks) * 1e6


def run() -> None:
    for recipe, name, pipeline, bar in (
        ("csp-lda", "MNE + scikit-learn", pipelines.csp_lda(), 10),
        ("tangent", "pyRiemann", pipelines.tangent_space(), 5),
    ):
        contenders = Decoder(load_model(model_file(recipe)), channels=CHANNELS).push, peer(pipeline)
        ours, theirs = np.median([list(map(microseconds, contenders)) for _ in range(ROUNDS)], axis=0)
        report(
            recipe, f"{ours:.0f} µs; {name} {theirs:.0f} µs; 1/{theirs / ours:.1f}", f"1/{bar}", theirs / ours >= bar
        )
