"""What a calibration session consists of, and what its result means."""

import random
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from rolandic.decoder.manifest import Validation
from rolandic.decoder.model import Model
from rolandic.errors import SettingsError
from rolandic.markers import REST
from rolandic.models.recipes.family import Recipe
from rolandic.recordings.brainvision import taken_parts
from rolandic.source import SourceOptions
from rolandic.transport.mqtt import Broker

_USABLE_ACCURACY = 0.7
_ADVICE = [
    "Imagine how the movement feels, such as squeezing a ball again and again, and not how it looks.",
    "Check that there are electrodes at or near C3 and C4, and that they touch the skin.",
    "Sit still, keep your jaw loose, and blink in the rests.",
    "Record more trials with --trials, or start from other people's data with --prior.",
    "Try hands against feet with --classes hands,feet. Some people get no control at first; practice often helps.",
]


@dataclass(frozen=True)
class Protocol:
    output: Path
    recording: Path | None
    stream: str | None
    source: SourceOptions
    classes: tuple[str, ...]
    trials_per_class: int
    imagery_s: float
    rest_s: float
    seed: int | None
    recipe: Recipe
    tune: bool
    broker: Broker | None

    def schedule(self) -> list[str]:
        """Shuffled in blocks of two of each class, so that drift favours none and stopping early stays balanced."""
        shuffler, cues = random.Random(self.seed), []
        for done in range(0, self.trials_per_class, 2):
            block = list(self.classes) * min(2, self.trials_per_class - done)
            cues += shuffler.sample(block, len(block))
        return cues

    def new_recording_path(self) -> Path:
        first = self.recording or self.output.with_suffix(".vhdr")
        names = (first.with_stem(f"{first.stem}-{number}") if number > 1 else first for number in count(1))
        return next(name for name in names if not taken_parts(name))


def choose_classes(source: SourceOptions, prior: Model | None) -> tuple[str, ...]:
    named = tuple(dict.fromkeys(source.classes.values())) or (prior.classes if prior else ("left", "right"))
    classes = tuple(name for name in named if name != REST)
    if len(classes) < 2:
        raise SettingsError(
            "A calibration needs two classes besides rest.", "Write, for example, --classes left,right."
        )
    return classes


def verdict(score: Validation) -> dict[str, object]:
    figures = (
        f"On trials that it had not seen, the model was right in {score.accuracy:.0%} of {score.trials}. "
        f"Guessing gets {score.chance:.0%} on average, "
        f"and with this many trials up to {score.chance_threshold:.0%} by luck."
    )
    if score.accuracy <= score.chance_threshold:
        level, title = "chance", "No better than chance"
    elif score.accuracy < _USABLE_ACCURACY:
        level, title = "weak", "Better than chance, but too weak for control"
    else:
        level, title = "good", "Better than chance"
    return {
        "level": level,
        "title": title,
        "figures": figures,
        "advice": [] if level == "good" else _ADVICE,
        "accuracy": score.accuracy,
        "threshold": score.chance_threshold,
    }
