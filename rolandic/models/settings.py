"""Every parameter of training, and each recipe's choice of them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from rolandic.decoder.manifest import FeatureKind, Share
from rolandic.decoder.model import Model
from rolandic.errors import ModelError, SettingsError
from rolandic.text import listing

DEFAULT_RECIPE = "tangent"

Hertz = Annotated[float, Meta(ge=0.5, le=500)]
Count = Annotated[int, Meta(ge=1, le=100_000)]
Amount = Annotated[float, Meta(ge=0, le=1e6)]
Rate = Annotated[float, Meta(gt=0, le=1e6)]
ClassifierName = Literal["lda", "logreg", "mlp", "forest", "xgboost"]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Described one by one in ``docs/models.md``. None means: chosen from the recordings."""

    recipe: str = DEFAULT_RECIPE
    channels: tuple[str, ...] = ()
    rate_hz: Annotated[float, Meta(ge=64, le=1000)] | None = None
    bands_hz: Annotated[tuple[tuple[Hertz, Hertz], ...], Meta(min_length=1, max_length=32)] = ((8.0, 30.0),)
    filter: Literal["fir", "butterworth"] = "fir"
    notch_hz: tuple[Annotated[float, Meta(ge=10, le=500)], ...] = (50.0, 60.0)
    car: bool | None = None
    eog_regression: bool = False
    reject_uv: Amount = 200.0
    window_s: Annotated[float, Meta(ge=0.2, le=10)] = 2.0
    hop_s: Annotated[float, Meta(ge=0.01, le=1)] = 0.1
    stride_s: Annotated[float, Meta(ge=0.01, le=60)] = 0.3
    trial_start_s: Annotated[float, Meta(ge=0, le=30)] = 0.5
    trial_end_s: Annotated[float, Meta(gt=0, le=60)] | None = None

    components: Annotated[int, Meta(ge=1, le=256)] = 6
    shrinkage: Share = 0.05
    eigensolver: Literal["lapack", "householder"] = "lapack"
    feature_share: Annotated[float, Meta(gt=0, le=1)] = 1.0
    max_correlation: Share = 0.9
    selection: Literal["forward", "backward", "floating-forward", "floating-backward"] = "floating-forward"
    selected_features: Count = 8

    delays: Annotated[int, Meta(ge=1, le=8)] | None = None
    smoothing_cm: Annotated[float, Meta(ge=0, le=30)] = 3.0
    memory_s: Annotated[float, Meta(ge=2, le=86_400)] = 120.0
    memory_start_s: Annotated[float, Meta(ge=0.1, le=86_400)] = 10.0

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

    false_commands_per_minute: Amount = 1.0
    min_confidence: Annotated[float, Meta(ge=0.1, le=0.99)] = 0.67  # twice as likely right as not
    command_smoothing_s: Annotated[float, Meta(ge=0, le=10)] = 1.0
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0

    def __post_init__(self) -> None:
        if any(high - low < 1 for low, high in self.bands_hz):
            raise ValueError("each band must run upwards and be at least 1 Hz wide")

    @property
    def family(self) -> str:
        return RECIPES[self.recipe].family

    @property
    def features(self) -> FeatureKind:
        return _FEATURES[self.family]


class Recipe(Struct, frozen=True):
    family: str
    defaults: dict[str, Any] = {}


_FEATURES: dict[str, FeatureKind] = {
    "csp": "log-power",
    "bandpower": "log-power",
    "tangent": "tangent",
    "psd-wavelet": "psd-wavelet",
    "eegnet": "samples",
    "convlstm": "samples",
}
_MU_AND_BETAS = ((8, 14), (14, 22), (22, 30))
_POWER_BANDS = ((8, 12), (12, 16), (16, 22), (22, 30))
# Whitening undoes any reference, so CAR would only cost the tangent space a dimension.
_TANGENT = {"bands_hz": _MU_AND_BETAS, "car": False, "shrinkage": 0.001, "classifier": "logreg", "logreg_c": 0.1}

RECIPES = {
    "tangent": Recipe("tangent", _TANGENT),
    "population": Recipe("tangent", _TANGENT | {"logreg_c": 0.002, "memory_start_s": 2.0, "stride_s": 0.5}),
    "csp-lda": Recipe("csp"),
    "csp-logreg": Recipe("csp", {"classifier": "logreg"}),
    "fbcsp-lda": Recipe(
        "csp", {"bands_hz": [(low, low + 4) for low in range(7, 31, 4)], "components": 4, "feature_share": 0.5}
    ),
    "csp-mlp": Recipe("csp", {"components": 12, "classifier": "mlp"}),
    "csp-forest": Recipe("csp", {"classifier": "forest"}),
    "csp-xgboost": Recipe("csp", {"classifier": "xgboost", "trees": 800, "learning_rate": 0.08}),
    "bandpower-lda": Recipe("bandpower", {"bands_hz": _POWER_BANDS}),
    "bandpower-logreg": Recipe("bandpower", {"bands_hz": _POWER_BANDS, "classifier": "logreg"}),
    "psd-wavelet": Recipe("psd-wavelet", {"bands_hz": _POWER_BANDS, "classifier": "logreg", "logreg_c": 0.05}),
    "eegnet": Recipe("eegnet", {"learning_rate": 3e-3}),
    "convlstm": Recipe("convlstm", {"window_s": 1.0, "epochs": 60, "patience": 8}),
}


def make_settings(chosen: Mapping[str, Any]) -> Settings:
    """The chosen recipe's settings, with the other choices laid over them."""
    name = chosen.get("recipe", DEFAULT_RECIPE)
    if not isinstance(name, str) or name not in RECIPES:
        raise SettingsError(f"There is no recipe {name!r}.", f"Choose one of {listing(RECIPES)}.")
    try:
        return msgspec.convert(RECIPES[name].defaults | dict(chosen), Settings)
    except msgspec.ValidationError as error:
        raise SettingsError(
            f"A setting is wrong: {str(error).replace('$.', '')}.",
            f"The settings are {listing(Settings.__struct_fields__, 99)}.",
        ) from error


def settings_with_prior(chosen: Mapping[str, Any], prior: Model | None) -> Settings:
    """The user's settings, with the bands and delays that give the prior's weights their meaning."""
    if prior is None:
        return make_settings(chosen)
    delays, inputs = prior.arrays["kernels"].shape[1], prior.arrays["spatial"].shape[2]
    is_tangent = prior.manifest.features == "tangent" and prior.onnx is None and len(prior.layers()) == 1
    if not is_tangent or inputs != delays * len(prior.manifest.channels):
        raise ModelError(
            f"{prior.name} cannot be a prior: it is no tangent model of up to 64 channels.",
            "Make the prior with `rolandic train --recipe population`.",
        )
    settings = make_settings({"bands_hz": prior.manifest.bands_hz, "delays": delays, **chosen})
    if settings.family != "tangent" or (settings.bands_hz, settings.delays) != (prior.manifest.bands_hz, delays):
        raise ModelError(
            "--prior needs the tangent recipe, with the prior's own bands and delays.",
            "Leave out --recipe and --bands.",
        )
    return settings
