"""A trained model, as plain data."""

from dataclasses import dataclass

import numpy as np

from rolandic.decoder.features import FEATURE_KINDS
from rolandic.decoder.manifest import Manifest
from rolandic.dsp.cap_shift import RECENT_WINDOWS, SHIFTS_CM
from rolandic.eeg.markers import by_convention, matching_pattern, normalise_marker
from rolandic.utils.arrays import Array

# These limits keep a damaged or hostile model file from exhausting the memory or the processor.
_LARGEST_WORKING_ARRAY = 2**25  # This many doubles take 256 MiB.
_LARGEST_VALUE = 1e30
_LARGEST_TANGENT_SIZE = 256
_SHORTEST_HOP_S = 0.004


@dataclass(frozen=True, eq=False)
class Model:
    """A trained model: everything that a `Decoder` needs, as plain data.

    Get one from `train` or `load_model`.

    Attributes
    ----------
    classes : tuple of str
        The classes that it tells apart, in the order of its probabilities.
    channels : tuple of str
        The channels that it reads, in order: EEG, then any EOG.
    rate_hz : float
        The rate at which it filters. A source at another rate is resampled.
    manifest : Manifest
        Its settings, timing, held-out score and provenance; see ``docs/model-file.md``.

    Examples
    --------
    >>> import rolandic
    >>> model = rolandic.load_model("me.rolandic")
    >>> model.classes, len(model.channels), model.rate_hz
    (('left', 'right'), 21, 160.0)
    >>> model.manifest.validation.accuracy > model.manifest.validation.chance_threshold
    True
    """

    manifest: Manifest
    arrays: dict[str, Array]
    onnx: bytes | None = None
    name: str = "model"

    @property
    def classes(self) -> tuple[str, ...]:
        return self.manifest.classes

    @property
    def channels(self) -> tuple[str, ...]:
        return self.manifest.channels + self.manifest.eog_channels

    @property
    def rate_hz(self) -> float:
        return self.manifest.timing.rate_hz

    def class_of(self, marker: object) -> str | None:
        """Return the class that a marker stands for, or None. The marker may be a class's name or in the marker map."""
        text = normalise_marker(marker)
        markers = self.manifest.markers
        for spelling in (text, by_convention(text), matching_pattern(text, markers)):
            if spelling and (spelling in markers or spelling in self.classes):
                return markers.get(spelling, spelling)
        for known_marker, name in markers.items():
            if by_convention(known_marker) == text:
                return name
        return None

    def layers(self) -> list[tuple[Array, Array]]:
        """Return the weights and the bias of each layer of a dense classifier. There is a ReLU between layers."""
        layers = []
        index = 0
        while f"weights_{index}" in self.arrays:
            layers.append((self.arrays[f"weights_{index}"], self.arrays[f"bias_{index}"]))
            index += 1
        return layers

    def feature_shape(self) -> tuple[int, ...]:
        """Return the shape of the features that the classifier takes for one window."""
        bands, _, size = self.arrays["spatial"].shape
        return FEATURE_KINDS[self.manifest.features].shape(self.manifest, bands, size)

    def check(self) -> None:
        """Raise ValueError or KeyError unless the parts fit each other and the limits."""
        _require(self.manifest.features in FEATURE_KINDS, f"its features, {self.manifest.features}, are unknown here")
        _require(len(set(self.classes)) == len(self.classes), "a class appears twice")
        _require(set(self.manifest.markers.values()) <= set(self.classes), "a marker has an unknown class")
        for name, array in self.arrays.items():
            _require(array.size > 0 and np.abs(array).max() < _LARGEST_VALUE, f"{name} is empty or not finite")
        self._check_signal_path()
        self._check_states()
        self._check_answers()
        if "rest_weights" in self.arrays:
            self._require_shape("rest_weights", self.feature_shape())
            self._require_shape("rest_bias", (1,))
            _require(len(self.feature_shape()) == 1, "rest cannot be told from raw samples")
        if self.onnx is None:
            self._check_layers()

    def _check_signal_path(self) -> None:
        """Check the timing and the arrays that make the features, and the memory that decoding would need."""
        timing = self.manifest.timing
        bands, delays, taps = self.arrays["kernels"].shape
        size = self.arrays["spatial"].shape[-1]
        inputs = delays * len(self.channels)
        self._require_shape("spatial", (bands, inputs, size))
        _require(timing.trial_start_s < timing.trial_end_s, "its trials end before they start")
        _require(timing.hop_s >= _SHORTEST_HOP_S, "its hop is too short")
        working_sizes = [
            bands * delays * timing.hop * (taps + timing.hop),  # the filter matrix
            taps * len(self.channels),  # the filter's history
            timing.window * size,  # a window of samples
            bands * timing.hop * max(size, inputs),  # a filtered block
        ]
        if self.manifest.signal:
            self._require_shape("covariance", (bands, inputs, inputs))
            _require(np.einsum("bii->bi", self.arrays["covariance"]).min() > 0, "its covariance has no variance")
            _require(len(self.manifest.signal.levels) in (0, bands + 2), "it lacks a level for each band")
            meter_size = round(timing.rate_hz + timing.hop) * (bands * delays + 2) * len(self.channels)
            working_sizes.append(meter_size)
        if self.manifest.features == "tangent":
            self._require_shape("reference", (bands, size, size))
            _require(size <= _LARGEST_TANGENT_SIZE, "its covariances are too large")
            _require(np.linalg.eigvalsh(self.arrays["reference"]).min() > 0, "its reference is no covariance")
            working_sizes.append(timing.window_hops * bands * size**2)  # the covariances of a window's blocks
            if "positions" in self.arrays:
                self._require_shape("positions", (size, 3))
                working_sizes.append(len(SHIFTS_CM) * bands * size**2)  # the rotations for a cap that has moved
                working_sizes.append(RECENT_WINDOWS * bands * size**2)  # the windows that its mean restarts from
        _require(max(working_sizes) <= _LARGEST_WORKING_ARRAY, "running it would take too much memory")

    def _check_states(self) -> None:
        """Check that the state model has a row of weights and an offset for each action."""
        rule = self.manifest.commands
        actions = len(self.manifest.actions)
        _require(rule.states or not rule.switch, "its switch has no states")
        if rule.states:
            row_lengths = [len(row) for row in rule.states.weights]
            fits = row_lengths == [len(self.classes) + 1] * actions
            _require(fits and len(rule.states.offsets) == actions, "its states do not fit its classes")
            _require(rule.states.idle_share < rule.states.usual_share, "it expects more imagery at rest than in use")

    def _check_answers(self) -> None:
        """Check that the answer model has the same axes throughout, and that it fits the classes and the timing."""
        answers = self.manifest.answers
        if answers is None:
            return
        timing = self.manifest.timing
        axes = len(answers.offsets)
        has_rows = [len(row) for row in answers.weights] == [len(self.classes) + 1] * axes
        has_shifts = all(name in self.manifest.actions and len(shift) == axes for name, shift in answers.shifts.items())
        _require(has_rows and has_shifts, "its answer model does not fit its classes")
        _require(timing.window_s <= answers.prompt_s <= timing.trial_end_s, "its prompts do not fit its trials")

    def _check_layers(self) -> None:
        """Check that the dense layers lead from the features to one score for each class."""
        shape = self.feature_shape()
        _require(len(shape) == 1 and bool(self.layers()), "it has no classifier")
        for layer, (weights, _) in enumerate(self.layers()):
            self._require_shape(f"weights_{layer}", (*shape, weights.shape[-1]))
            shape = weights.shape[-1:]
            self._require_shape(f"bias_{layer}", shape)
        _require(shape == (len(self.classes),), "its classifier does not give one score for each class")

    def _require_shape(self, name: str, shape: tuple[int, ...]) -> None:
        _require(self.arrays[name].shape == shape, f"{name} has the shape {self.arrays[name].shape}, not {shape}")


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
