"""The folder of a person's sessions: for each a recording, and beside it a small JSON file of how it went."""

import logging
from pathlib import Path
from typing import Annotated

import msgspec

from rolandic.errors import plain_reason
from rolandic.recordings.formats.brainvision_writer import taken_parts
from rolandic.utils.files import next_free_path, write_atomically

Count = Annotated[int, msgspec.Meta(ge=0, le=10**6)]

logger = logging.getLogger(__name__)


class Result(msgspec.Struct, frozen=True):
    """Users keep these files, so a field may be added with a default, but never changed."""

    ended: str
    classes: tuple[str, ...]
    commands: tuple[str, ...]
    #: When the model that played was made.
    model_created: str
    simulated: bool
    trials: Count
    hits: Count
    wrong: Count
    false: Count
    rest_s: float
    seconds_to_command: float | None


class History:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def new_recording_path(self) -> Path:
        taken = [int(path.stem[8:]) for path in self.folder.glob("session-*") if path.stem[8:].isdecimal()]
        first_number = max(taken, default=0) + 1
        return next_free_path(self.folder / "session.vhdr", first_number=first_number, digits=3, is_taken=taken_parts)

    def add(self, recording: Path, result: Result) -> None:
        write_atomically(recording.with_suffix(".json"), msgspec.json.format(msgspec.json.encode(result)))

    def sessions(self, simulated: bool) -> dict[Path, Result]:
        """By their recordings, oldest first. A simulated headset's are never mixed with a person's."""
        found = {}
        for path in sorted(self.folder.glob("session-*.json"), key=lambda path: (len(path.name), path.name)):
            try:
                found[path.with_suffix(".vhdr")] = msgspec.json.decode(path.read_bytes(), type=Result)
            except (OSError, ValueError, RecursionError) as error:
                logger.warning("%s is left out: %s.", path, plain_reason(error))
        return {path: result for path, result in found.items() if result.simulated == simulated}
