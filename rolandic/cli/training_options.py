"""The options of the commands that train a model."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rolandic.cli.options import option
from rolandic.errors import SettingsError

if TYPE_CHECKING:
    from rolandic.decoder.model import Model
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.models.recipes.family import Recipe

RecipeName = Annotated[str | None, option("--recipe", "One of those listed below; default: tangent.", "NAME")]
IdleFiles = Annotated[
    list[Path] | None, option("--idle", "An uncued recording of doing nothing, for the threshold; repeatable.", "FILE")
]


@dataclass
class TrainingFlags:
    config: Annotated[Path | None, option("--config", "A TOML file of settings.", "FILE")] = None
    set: Annotated[list[str] | None, option("--set", "One setting, written as in that file.", "KEY=VALUE")] = None
    prior: Annotated[Path | None, option("--prior", "A population model to start from, or builtin.", "MODEL")] = None
    tune: Annotated[bool, option("--tune", "Search the settings inside the training data.")] = False
    bands: Annotated[str | None, option("--bands", "Pass bands in Hz, as in 8-12,12-30.", "BANDS")] = None
    filter: Annotated[str | None, option("--filter", "fir (minimum phase) or butterworth.", "KIND")] = None
    notch: Annotated[str | None, option("--notch", "50, 60, 50,60 (default) or off.", "HZ")] = None
    car: Annotated[bool | None, option("--car/--no-car", "Common average reference.", show_default=False)] = None
    eog_regression: Annotated[bool, option("--eog-regression", "Subtract what the EOG channels predict.")] = False
    reject: Annotated[
        float | None, option("--reject", "Train without trials over this many µV (200); 0 keeps all.", "UV")
    ] = None
    eigensolver: Annotated[str | None, option("--eigensolver", "lapack or householder.", "NAME")] = None
    false_commands: Annotated[
        float | None, option("--false-commands", "The false commands a minute of rest to allow (1).", "RATE")
    ] = None
    switch: Annotated[bool, option("--switch", "Make any imagery one command, switch. One class is enough.")] = False
    seed: Annotated[int | None, option("--seed", "Seeds every random choice.", "N")] = None

    def load_prior(self) -> "Model | None":
        from rolandic.decoder.model_file import load_model

        return load_model(self.prior) if self.prior else None

    def parse(self, recipe: str | None, source: "SourceOptions", prior: "Model | None") -> "Recipe":
        from rolandic.models.recipes.table import choose_recipe
        from rolandic.utils.files import read_toml

        flags = {
            "recipe": recipe,
            "channels": source.channels or None,
            "bands_hz": self.bands and [_numbers(band, "-", "--bands") for band in self.bands.split(",")],
            "filter": self.filter,
            "notch_hz": self.notch and ([] if self.notch in ("off", "0") else _numbers(self.notch, ",", "--notch")),
            "car": self.car,
            "eog_regression": self.eog_regression or None,
            "reject_uv": self.reject,
            "eigensolver": self.eigensolver,
            "false_commands_per_minute": self.false_commands,
            "switch": self.switch or None,
            "seed": self.seed,
        }
        chosen = (read_toml(self.config) if self.config else {}) | dict(map(_assignment, self.set or ()))
        return choose_recipe(chosen | {key: value for key, value in flags.items() if value is not None}, prior)


def _numbers(text: str, separator: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise SettingsError(
            f"{flag} cannot use {text!r}.", "Write it as in --bands 8-12,12-30 or --notch 50."
        ) from None


def _assignment(text: str) -> tuple[str, Any]:
    import tomllib

    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value
