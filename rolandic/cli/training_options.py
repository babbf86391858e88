"""The options of the commands that train a model, and how they combine into a recipe."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rolandic.cli.help_layout import Heading
from rolandic.cli.options import option
from rolandic.errors import SettingsError

if TYPE_CHECKING:
    from rolandic.decoder.model import Model
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.models.recipes.family import Recipe

_training_option = partial(option, heading=Heading.TRAINING)
_signal_option = partial(option, heading=Heading.PREPROCESSING)
_command_option = partial(option, heading=Heading.COMMANDS)

RecipeName = Annotated[
    str | None, _training_option("--recipe", "The method, from the recipes listed below; default: tangent.", "NAME")
]
IdleFiles = Annotated[
    list[Path] | None,
    _command_option("--idle", "A recording of doing nothing, without cues, to set the threshold; repeatable.", "FILE"),
]


@dataclass
class TrainingFlags:
    """The options that change a recipe's settings. None and False mean that an option was not given."""

    config: Annotated[Path | None, _training_option("--config", "A TOML file of settings.", "FILE")] = None
    set: Annotated[
        list[str] | None, _training_option("--set", "One setting, written as in --config; repeatable.", "KEY=VALUE")
    ] = None
    prior: Annotated[
        Path | None,
        _training_option("--prior", "A model of many people to start from; default: builtin, where it suits.", "MODEL"),
    ] = None
    no_prior: Annotated[bool, _training_option("--no-prior", "Do not start from the built-in model.")] = False
    tune: Annotated[
        bool, _training_option("--tune", "Search for the best settings, by cross-validation within the training data.")
    ] = False
    bands: Annotated[str | None, _signal_option("--bands", "The pass bands in Hz, as in 8-12,12-30.", "BANDS")] = None
    filter: Annotated[
        str | None, _signal_option("--filter", "The band-pass filter: fir (minimum phase) or butterworth.", "KIND")
    ] = None
    notch: Annotated[
        str | None, _signal_option("--notch", "The mains frequencies to remove: 50, 60, 50,60 (default) or off.", "HZ")
    ] = None
    car: Annotated[
        bool | None, _signal_option("--car/--no-car", "Use a common average reference, or not.", show_default=False)
    ] = None
    eog_regression: Annotated[
        bool, _signal_option("--eog-regression", "Remove eye artifacts by regression on the EOG channels.")
    ] = False
    reject: Annotated[
        float | None,
        _signal_option("--reject", "Leave out trials above this many µV; default: 200; 0 keeps all.", "UV"),
    ] = None
    eigensolver: Annotated[
        str | None, _training_option("--eigensolver", "The eigensolver of CSP: lapack or householder.", "NAME")
    ] = None
    false_commands: Annotated[
        float | None,
        _command_option("--false-commands", "The false commands to allow per minute of rest; default: 1.", "RATE"),
    ] = None
    wrong_commands: Annotated[
        float | None,
        _command_option(
            "--wrong-commands", "The share of commands that may be wrong; default: 0.15.", "SHARE", min=0.001, max=1
        ),
    ] = None
    switch: Annotated[
        bool, _command_option("--switch", "Send the single command `switch` for any imagery. One class is enough.")
    ] = False
    seed: Annotated[int | None, _training_option("--seed", "The seed of every random choice in training.", "N")] = None

    def load_prior(self) -> "Model | None":
        """Load the model that --prior names, if it is given."""
        from rolandic.decoder.model_file import load_model

        if self.prior and self.no_prior:
            raise SettingsError("--prior and --no-prior exclude each other.", "Give only one.")
        return load_model(self.prior) if self.prior else None

    def parse(self, recipe: str | None, source: "SourceOptions", prior: "Model | None") -> "Recipe":
        """Return the recipe with its settings. An option of its own overrides --set, which overrides --config."""
        from rolandic.models.recipes.table import choose_recipe
        from rolandic.utils.files import read_toml

        flags = {
            "recipe": recipe,
            "channels": source.channels or None,
            "bands_hz": _parse_bands(self.bands) if self.bands else self.bands,
            "filter": self.filter,
            "notch_hz": _parse_notch(self.notch) if self.notch else self.notch,
            "car": self.car,
            "eog_regression": self.eog_regression or None,
            "reject_uv": self.reject,
            "eigensolver": self.eigensolver,
            "false_commands_per_minute": self.false_commands,
            "wrong_command_share": self.wrong_commands,
            "builtin_prior": False if self.no_prior else None,
            "switch": self.switch or None,
            "seed": self.seed,
        }
        from_flags = {key: value for key, value in flags.items() if value is not None}
        from_config = read_toml(self.config) if self.config else {}
        from_set = dict(_parse_assignment(text) for text in self.set or ())
        return choose_recipe(from_config | from_set | from_flags, prior)


def _parse_bands(text: str) -> list[list[float]]:
    return [_parse_numbers(band, "-", "--bands") for band in text.split(",")]


def _parse_notch(text: str) -> list[float]:
    if text in ("off", "0"):
        return []
    return _parse_numbers(text, ",", "--notch")


def _parse_numbers(text: str, separator: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise SettingsError(
            f"{flag} cannot use {text!r}.", "Write it as in --bands 8-12,12-30 or --notch 50."
        ) from None


def _parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as TOML, or else taken as text, so that a string needs no quotes."""
    import tomllib

    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value
