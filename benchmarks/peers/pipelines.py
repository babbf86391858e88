"""The usual pipelines, as MNE's and pyRiemann's documentation builds them."""

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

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


def in_each_band(pipeline: Pipeline, bands: int) -> Pipeline:
    """For (trials, bands, channels, samples): the pipeline's features from every band, and then its classifier."""
    picks = [FunctionTransformer(np.take, kw_args={"indices": band, "axis": 1}) for band in range(bands)]
    return make_pipeline(make_union(*(make_pipeline(pick, clone(pipeline[:-1])) for pick in picks)), pipeline[-1])


def fitted_on_noise(pipeline: Pipeline) -> Pipeline:
    """The weights do not affect the time that a decision takes."""
    return pipeline.fit(np.random.default_rng(0).standard_normal((40, len(CHANNELS), 160)), np.arange(40) % 2)
