"""Defines every parameter of training, with its default and its limits."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from rolandic.decoder.manifest import Share
from rolandic.errors import SettingsError
from rolandic.utils.text import listing

DEFAULT_RECIPE = "tangent"

Hertz = Annotated[float, Meta(ge=0.5, le=500)]
Count = Annotated[int, Meta(ge=1, le=100_000)]
Amount = Annotated[float, Meta(ge=0, le=1e6)]
Rate = Annotated[float, Meta(gt=0, le=1e6)]
ClassifierName = Literal["lda", "logreg", "mlp", "forest", "xgboost"]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The parameters of one training. ``docs/models.md`` describes each of them.

    A recipe may have other defaults than these. A value of None is chosen from the recordings.
    """

    # The recipe, and the way from the signal to windows.
    recipe: str = DEFAULT_RECIPE
    channels: tuple[str, ...] = ()
    rate_hz: Annotated[float, Meta(ge=64, le=1000)] | None = None
    bands_hz: Annotated[tuple[tuple[Hertz, Hertz], ...], Meta(min_length=1, max_length=32)] = ((8.0, 30.0),)
    filter: Literal["fir", "butterworth"] = "fir"
    fir_s: Annotated[float, Meta(ge=0.25, le=4)] = 1.0
    notch_hz: tuple[Annotated[float, Meta(ge=10, le=500)], ...] = (50.0, 60.0)
    car: bool | None = None
    eog_regression: bool = False
    reject_uv: Amount = 200.0
    window_s: Annotated[float, Meta(ge=0.2, le=10)] = 1.0
    hop_s: Annotated[float, Meta(ge=0.01, le=1)] = 0.1
    stride_s: Annotated[float, Meta(ge=0.01, le=60)] = 0.3
    trial_start_s: Annotated[float, Meta(ge=0, le=30)] = 0.5
    trial_end_s: Annotated[float, Meta(gt=0, le=60)] | None = None

    # Features and their selection.
    components: Annotated[int, Meta(ge=1, le=256)] = 6
    shrinkage: Share = 0.05
    eigensolver: Literal["lapack", "householder"] = "lapack"
    feature_share: Annotated[float, Meta(gt=0, le=1)] = 1.0
    max_correlation: Share = 0.9
    selection: Literal["forward", "backward", "floating-forward", "floating-backward"] = "floating-forward"
    selected_features: Count = 8

    # The tangent space and its running mean.
    delays: Annotated[int, Meta(ge=1, le=8)] | None = None
    smoothing_cm: Annotated[float, Meta(ge=0, le=30)] = 3.0
    mirror: Share = 0.4
    memory_s: Annotated[float, Meta(ge=2, le=86_400)] = 120.0
    memory_start_s: Annotated[float, Meta(ge=0.1, le=86_400)] = 10.0
    cap_shift: bool = True

    # Other people's data.
    builtin_prior: bool = True

    # Classifiers and networks.
    classifier: ClassifierName = "lda"
    lda_shrinkage: Share | None = None
    logreg_c: Rate = 1.0
    hidden: Annotated[tuple[Annotated[int, Meta(ge=1, le=4096)], ...], Meta(min_length=1, max_length=8)] = (64, 32)
    trees: Count = 200
    depth: Annotated[int, Meta(ge=1, le=32)] = 5
    learning_rate: Annotated[float, Meta(gt=0, le=1)] = 1e-3
    dropout: Annotated[float, Meta(ge=0, lt=1)] = 0.25
    epochs: Count = 150
    patience: Count = 15

    # Commands.
    switch: bool = False
    false_commands_per_minute: Amount = 1.0
    wrong_command_share: Annotated[float, Meta(gt=0, le=1)] = 0.15
    min_confidence: Annotated[float, Meta(ge=0.1, le=0.99)] = 0.5
    command_smoothing_s: Annotated[float, Meta(ge=0, le=10)] = 0.8

    credit: Annotated[str, Meta(max_length=2000)] = ""
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0

    def __post_init__(self) -> None:
        if any(high - low < 1 for low, high in self.bands_hz):
            raise ValueError("each band must run upwards and be at least 1 Hz wide")


def parse_settings(chosen: Mapping[str, Any]) -> Settings:
    """Check the chosen values and return them as `Settings`, or raise a `SettingsError` that names the wrong one."""
    try:
        plain_values = msgspec.to_builtins(dict(chosen), enc_hook=_from_numpy)
        return msgspec.convert(plain_values, Settings)
    except (msgspec.ValidationError, TypeError) as error:
        raise SettingsError(
            f"A setting is wrong: {str(error).replace('$.', '')}.",
            f"The settings are {listing(Settings.__struct_fields__, 99)}.",
        ) from error


def _from_numpy(value: Any) -> Any:
    """Convert a NumPy number or array to a Python number or list."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"no setting takes a {type(value).__name__}")
    return value.tolist()
