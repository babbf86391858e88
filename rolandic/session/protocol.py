"""What a calibration session consists of."""

import random
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.eeg.markers import REST
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import SettingsError
from rolandic.models.recipes.family import Recipe
from rolandic.recordings.formats.brainvision_writer import taken_parts
from rolandic.utils.files import next_free_path

_BLOCKS, _FEWEST_TRIALS = 3, 4  # of each class


@dataclass(frozen=True)
class Task:
    """Cued trials of some classes."""

    classes: tuple[str, ...]
    trials_per_class: int

    @property
    def fewest_trials(self) -> int:
        return _FEWEST_TRIALS * len(self.classes)

    @property
    def block_ends(self) -> list[int]:
        """After each of these numbers of trials, the feedback's model is fitted again."""
        step = max(_FEWEST_TRIALS, 2 * ceil(self.trials_per_class / _BLOCKS / 2))
        return [each * len(self.classes) for each in (*range(step, self.trials_per_class, step), self.trials_per_class)]

    def schedule(self, seed: int | None) -> list[str]:
        """Shuffled in groups of two of each class, so that drift favours none and stopping early stays balanced."""
        shuffler = random.Random(seed)
        cues = []
        for done in range(0, self.trials_per_class, 2):
            group = list(self.classes) * min(2, self.trials_per_class - done)
            cues += shuffler.sample(group, len(group))
        return cues


@dataclass(frozen=True)
class Protocol:
    output: Path
    recording: Path | None
    task: Task
    imagery_s: float
    rest_s: float
    idle_s: float
    seed: int | None
    recipe: Recipe
    tune: bool
    #: Whether the verdict may settle on a switch, or on the feet.
    may_choose: bool

    def new_recording_path(self, suffix: str = "") -> Path:
        first = self.recording or self.output.with_suffix(".vhdr")
        first = first.with_stem(first.stem + suffix)
        return next_free_path(first, is_taken=taken_parts)


def choose_classes(source: SourceOptions, prior: Model | None, is_switch: bool) -> tuple[str, ...]:
    named = tuple(dict.fromkeys(source.classes.values())) or (prior.classes if prior else ("left", "right"))
    classes = tuple(name for name in named if name != REST)
    if len(classes) < (1 if is_switch else 2):
        raise SettingsError(
            "A calibration needs two classes besides rest.",
            "Write, for example, --classes left,right, or --classes feet --switch.",
        )
    return classes
