"""The file beside a model in which `run` and `calibrate` remember their options.

Options are a flat dictionary here. Its keys are the options' names, with ``_`` in place of ``-``.
"""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from rolandic.cli.headset import BoardFlags
from rolandic.cli.terminal import tell
from rolandic.errors import RolandicError, SettingsError
from rolandic.utils.text import listing

Options = dict[str, Any]

_BOARD_OPTIONS = (*(field.name for field in fields(BoardFlags)), "name")
#: These say which headset is read, and how. A calibration replaces them all.
HEADSET_OPTIONS = (*_BOARD_OPTIONS, "stream", "channel_names", "channels", "rate", "unit")

_PATHS = ("file", "log", "password_file", "ca_file", "cert_file", "key_file")
_HEADER = """\
# The options that `rolandic run` uses for the model beside this file. Each is an option's name, with _ in place of -.
# An option that you give to `run` is remembered here. To forget one, delete its line.
# Without keys, answers or osc, the commands press the arrow keys, and a switch presses the space bar.
"""


def file_beside(model: Path) -> Path:
    """Return the path of the file that holds a model's options, such as me.run.toml for me.rolandic."""
    return model.with_name(f"{model.stem}.run.toml")


def recall(path: Path, groups: tuple[type, ...]) -> Options:
    """Return the options in a file, or none if it does not exist. Each must be a field of one of the ``groups``."""
    import msgspec

    from rolandic.utils.files import read_toml

    if not path.exists():
        return {}
    options = read_toml(path)
    remedy = "Correct or delete that line, or start afresh with --forget."
    if unknown := options.keys() - {field.name for group in groups for field in fields(group)}:
        raise SettingsError(f"{path} has {listing(sorted(unknown))}, which `run` does not remember.", remedy)

    def as_path(kind: type, value: Any) -> Path:
        return path.parent / Path(value).expanduser()

    for group in groups:
        try:
            checked = vars(msgspec.convert(options, group, dec_hook=as_path))
        except msgspec.ValidationError as error:
            raise SettingsError(f"{path} is wrong: {str(error).replace('$.', '')}.", remedy) from error
        options = {name: checked.get(name, value) for name, value in options.items()}
    return options


def remember(path: Path, options: Mapping[str, Any], afresh: bool = False) -> None:
    """Set these options in a file, and delete those that are None. Its other lines stay, unless it is begun afresh.

    A failure is only reported, because it must not end a calibration or the day's use.
    """
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    from rolandic.utils.files import read_text, write_atomically

    try:
        before = read_text(path) if path.exists() else None
        document = tomlkit.parse(_HEADER if afresh or before is None else before)
        for name, value in options.items():
            if value is None:
                document.pop(name, None)
            else:
                document[name] = _as_stored(name, value)
        text = tomlkit.dumps(document)
        if text != before:
            write_atomically(path, text.encode(errors="replace"))
            tell(f"The options are remembered in {path}.")
    except (RolandicError, TOMLKitError) as error:
        tell(f"warning: The options cannot be remembered in {path}. {error}")


def _as_stored(name: str, value: Any) -> Any:
    """Return a value as the file holds it: a path that works from any folder, and an address with no secret."""
    if name in _PATHS:
        return str(Path(value).absolute())
    if name != "broker":
        return value
    has_scheme = "://" in value
    parts = urlsplit(value if has_scheme else f"//{value}")
    if not parts.password and not parts.query:
        return value
    tell("warning: The secret in the broker's address is not remembered. Give a password with --password-file.")
    user = f"{parts.username}@" if parts.username else ""
    return parts._replace(netloc=user + parts.netloc.rpartition("@")[2], query="").geturl().removeprefix("//")


def as_arguments(options: Mapping[str, Any], *groups: type) -> list[str]:
    """Return the command-line arguments for those options that are fields of the ``groups``, and are not defaults."""
    arguments = []
    for field in (field for group in groups for field in fields(group)):
        value = options.get(field.name)
        flag = field.name.replace("_", "-")
        if value is None or value == field.default:
            continue
        if value is True:
            arguments.append(f"--{flag}")
        elif value is False:
            arguments.append(f"--no-{flag}")
        else:
            # With the equals sign, a value that begins with a dash is not taken for an option.
            arguments += [f"--{flag}={each}" for each in (value if isinstance(value, list) else [value])]
    return arguments


def as_group(options: Mapping[str, Any], group: type) -> Any:
    """Return one group of options as its dataclass."""
    return group(**{field.name: options[field.name] for field in fields(group) if field.name in options})
