"""The plan of a calibration: its classes, the order and timing of its cues, and where its files go."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.eeg.markers import CLASS_NAMES, MOVEMENTS, REST, by_convention
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import SettingsError
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import choose_recipe
from rolandic.recordings.formats.brainvision_writer import taken_parts
from rolandic.session.defaults import REST_S, USUAL_IDLE_S, USUAL_IMAGERY_S, USUAL_TRIALS
from rolandic.utils.files import next_free_path

#: A task is divided into at most this many blocks.
_BLOCKS = 3
#: No model is trained on fewer trials of each class than this.
_FEWEST_TRIALS_PER_CLASS = 4
#: The cues are shuffled in groups that hold this many trials of each class.
_GROUP_TRIALS_PER_CLASS = 2


@dataclass(frozen=True)
class Task:
    """A run of cued trials, with the same number for each class."""

    classes: tuple[str, ...]
    trials_per_class: int

    @property
    def fewest_trials(self) -> int:
        """The number of trials, of all classes together, after which the person may finish early."""
        return _FEWEST_TRIALS_PER_CLASS * len(self.classes)

    @property
    def block_ends(self) -> list[int]:
        """The number of trials done at the end of each block. Between blocks, the feedback's model is fitted again."""
        # A block holds whole groups of the schedule, so that its classes are balanced.
        groups_per_block = ceil(self.trials_per_class / _BLOCKS / _GROUP_TRIALS_PER_CLASS)
        step = max(_FEWEST_TRIALS_PER_CLASS, _GROUP_TRIALS_PER_CLASS * groups_per_block)
        ends_per_class = [*range(step, self.trials_per_class, step), self.trials_per_class]
        return [end * len(self.classes) for end in ends_per_class]

    def schedule(self, seed: int | None) -> list[str]:
        """Return the class of each trial, in a random order that ``seed`` fixes.

        The cues are shuffled in small balanced groups, so that drift favours no class, and the classes stay
        balanced if the person finishes early.
        """
        shuffler = random.Random(seed)
        cues = []
        for done in range(0, self.trials_per_class, _GROUP_TRIALS_PER_CLASS):
            group = list(self.classes) * min(_GROUP_TRIALS_PER_CLASS, self.trials_per_class - done)
            cues += shuffler.sample(group, len(group))
        return cues


@dataclass(frozen=True)
class Protocol:
    """The settings of a calibration."""

    #: Where the model is saved.
    output: Path
    #: Where the EEG is saved. With None, it goes beside the model.
    recording: Path | None
    task: Task
    imagery_s: float
    rest_s: float
    #: How long the person does nothing after the cues. With 0, that step is skipped.
    idle_s: float
    #: Fixes the order of the cues.
    seed: int | None
    recipe: Recipe
    tune: bool
    #: Whether the verdict may settle on a switch or on the feet, in place of the task's classes.
    may_choose: bool
    #: The class of each movement that ``--classes`` has renamed, as in ``left=yes``.
    renamed_movements: dict[str, str] = field(default_factory=dict)

    def new_recording_path(self, suffix: str = "") -> Path:
        """Return a name for the next recording, with ``suffix`` after its stem, that overwrites no file."""
        base = self.recording or self.output.with_suffix(".vhdr")
        return next_free_path(base.with_stem(base.stem + suffix), is_taken=taken_parts)


def protocol_to_replace(model: Model, output: Path, channels: Sequence[str] = ()) -> Protocol:
    """Return a calibration with the default timing, and with the model's classes unless a verdict may have chosen them.

    ``channels`` are the electrodes to train on, or none for the default ones.
    """
    manifest = model.manifest
    is_usual = set(manifest.actions) in ({"left", "right"}, {"feet"})
    settings = {"switch": manifest.commands.switch and not is_usual}
    return Protocol(
        output=output,
        recording=None,
        task=Task(("left", "right") if is_usual else manifest.actions, USUAL_TRIALS),
        imagery_s=USUAL_IMAGERY_S,
        rest_s=REST_S,
        idle_s=USUAL_IDLE_S,
        seed=None,
        recipe=choose_recipe(settings | ({"channels": channels} if channels else {})),
        tune=False,
        may_choose=is_usual,
        renamed_movements=renamed_movements(manifest.markers),
    )


def choose_classes(source: SourceOptions, prior: Model | None, is_switch: bool) -> tuple[str, ...]:
    """Return the classes to cue, without rest: those of ``--classes``, or else the prior's, or else left and right."""
    if source.classes:
        named = tuple(dict.fromkeys(source.classes.values()))
    elif prior:
        named = prior.classes
    else:
        named = ("left", "right")
    classes = tuple(name for name in named if name != REST)
    fewest_classes = 1 if is_switch else 2
    if len(classes) < fewest_classes:
        raise SettingsError(
            "A calibration needs two classes besides rest.",
            "Write, for example, --classes left,right, or --classes feet --switch.",
        )
    return classes


def renamed_movements(markers: Mapping[str, str]) -> dict[str, str]:
    """Return the part of a map from markers to classes that gives a movement a name of the user's own."""
    by_movement = {by_convention(marker): name for marker, name in markers.items()}
    return {
        movement: name for movement, name in by_movement.items() if movement in MOVEMENTS and name not in CLASS_NAMES
    }
