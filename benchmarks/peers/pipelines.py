"""The usual pipelines, as MNE's and pyRiemann's documentation builds them."""

from sklearn.pipeline import Pipeline, make_pipeline

CHANNELS = [row + column for row in ("FC", "C", "CP") for column in "531z246"]


def csp_lda() -> Pipeline:
    import mne
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mne.set_log_level("ERROR")
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return make_pipeline(mne.decoding.CSP(6, reg="ledoit_wolf", log=True), lda)


def tangent_space() -> Pipeline:
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression

    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))


def fitted_on_noise(pipeline: Pipeline) -> Pipeline:
    """The weights do not affect the time that a decision takes."""
    import numpy as np

    return pipeline.fit(np.random.default_rng(0).standard_normal((40, len(CHANNELS), 320)), np.arange(40) % 2)
