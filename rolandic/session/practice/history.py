"""The folder of a person's practice sessions. Each has a recording, and beside it a JSON file with its result."""

import logging
from pathlib import Path
from typing import Annotated

import msgspec

from rolandic.errors import SettingsError, plain_reason
from rolandic.recordings.formats.brainvision_writer import taken_parts
from rolandic.utils.files import next_free_path, read_text, write_atomically

Count = Annotated[int, msgspec.Meta(ge=0, le=10**6)]

_PREFIX = "session-"

logger = logging.getLogger(__name__)


class Result(msgspec.Struct, frozen=True):
    """How one game went, as stored in ``session-NNN.json``. The fields from ``trials`` on are those of `Score`.

    Users keep these files, so a field may be added with a default, but never changed.
    """

    #: When the game ended, in ISO 8601.
    ended: str
    classes: tuple[str, ...]
    commands: tuple[str, ...]
    #: When the model that played was made. This identifies the model.
    model_created: str
    simulated: bool
    trials: Count
    hits: Count
    wrong: Count
    false: Count
    rest_s: float
    seconds_to_command: float | None


class History:
    """Names, saves and lists the sessions in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def new_recording_path(self) -> Path:
        """Return the path for the next session's recording, numbered after the highest in the folder."""
        endings = [path.stem[len(_PREFIX) :] for path in self.folder.glob(f"{_PREFIX}*")]
        highest = max((int(ending) for ending in endings if ending.isdecimal()), default=0)
        return next_free_path(self.folder / "session.vhdr", first_number=highest + 1, digits=3, is_taken=taken_parts)

    def add(self, recording: Path, result: Result) -> None:
        """Save a game's result beside its recording."""
        write_atomically(recording.with_suffix(".json"), msgspec.json.format(msgspec.json.encode(result)))

    def sessions(self, simulated: bool) -> dict[Path, Result]:
        """Return the result for each session's recording, oldest first. A damaged file is skipped with a warning.

        ``simulated`` selects either a simulated headset's sessions or a person's, which must never be mixed.
        """
        found = {}
        # Sorting by length first puts session-1000 after session-999.
        for path in sorted(self.folder.glob(f"{_PREFIX}*.json"), key=lambda path: (len(path.name), path.name)):
            try:
                # An editor may have saved it in another encoding, and a script may have written 12.0 for 12.
                found[path.with_suffix(".vhdr")] = msgspec.json.decode(read_text(path), type=Result, strict=False)
            except (OSError, SettingsError, ValueError, RecursionError) as error:
                logger.warning("%s is left out: %s.", path, plain_reason(error))
        return {path: result for path, result in found.items() if result.simulated == simulated}


def usual_folder(model: Path) -> Path:
    """Return the folder beside a model in which its sessions are kept by default."""
    return model.with_name(f"{model.stem}-practice")
