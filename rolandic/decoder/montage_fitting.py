"""Fits a population model to the electrodes that a source has."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from rolandic.decoder.model import Model
from rolandic.decoder.quality.not_eeg import CHANNELS_WITH_NEIGHBOURS
from rolandic.dsp.spd import invsqrtm, sqrtm
from rolandic.dsp.tangent import to_matrices, to_vectors
from rolandic.eeg.channels import locate_channels, motor_side
from rolandic.errors import ChannelError
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing


def fits_itself(model: Model) -> bool:
    """Whether it is a population model whose weights lie on the electrodes themselves."""
    if model.manifest.recipe != "population" or model.manifest.signal is None or len(model.layers()) != 1:
        return False
    return all(np.array_equal(each, np.eye(len(each))) for each in model.arrays["spatial"])


def fitted_to(model: Model, present: Sequence[str], source: str) -> Model:
    """A model for those of its channels that are present. Any other kind of model comes back as it is."""
    kept = [at for at, found in enumerate(locate_channels(model.channels, present)) if found is not None]
    if not fits_itself(model) or len(kept) == len(model.channels):
        return model
    names = tuple(model.channels[at] for at in kept)
    if len(names) < 2 or set(filter(None, map(motor_side, model.channels))) - set(map(motor_side, names)):
        raise ChannelError(
            f"{model.name} needs an electrode over each motor cortex, such as C3 and C4. "
            f"{source} has {listing(present)}.",
            "Say where its electrodes are with --channel-names.",
        )
    delays = model.arrays["kernels"].shape[1]
    rows = [delay * len(model.channels) + at for delay in range(delays) for at in kept]
    arrays = {name: model.arrays[name][:, rows][:, :, rows] for name in ("spatial", "reference", "covariance")}
    arrays |= {"kernels": model.arrays["kernels"], "bias_0": model.arrays["bias_0"]}
    rotation = subset_rotation(model.arrays["reference"], rows)
    weights = model.arrays["weights_0"].T
    arrays["weights_0"] = _cut_down(weights - weights.mean(axis=0), rotation).T
    if "rest_weights" in model.arrays:
        arrays["rest_weights"] = _cut_down(model.arrays["rest_weights"], rotation)
        arrays["rest_bias"] = model.arrays["rest_bias"]
    signal = model.manifest.signal
    if signal and len(names) < CHANNELS_WITH_NEIGHBOURS:
        # A few electrodes lie far apart, and with a reference between them they are as unrelated as noise.
        signal = msgspec.structs.replace(signal, correlation=0.0)
    manifest = msgspec.structs.replace(
        model.manifest, channels=names, signal=signal, validation=None, chosen_features={}
    )
    return replace(model, manifest=manifest, arrays=arrays)


def subset_rotation(reference: Array, rows: Sequence[int]) -> Array:
    """Whitening a subset of the channels rotates the tangent space; this is that rotation for the average person."""
    rotation: Array = invsqrtm(reference[:, rows][:, :, rows]) @ sqrtm(reference)[:, rows]
    return rotation


def _cut_down(weights: Array, rotation: Array) -> Array:
    """They keep their length, so that the scores vary about as before and the threshold keeps its meaning."""
    cut = to_vectors(rotation @ to_matrices(weights, rotation.shape[-1]) @ rotation.swapaxes(1, 2))
    return cut * (float(np.linalg.norm(weights)) / max(float(np.linalg.norm(cut)), 1e-30))
