"""Counts hits, wrong and false commands, for `train` and `evaluate` alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import add
from statistics import median

from rolandic.eeg.markers import SWITCH
from rolandic.models.data.spans import Intention


@dataclass
class CommandCount:
    """Only a trial's first command counts. Every command outside the trials is false."""

    trials: int = 0
    wrong: int = 0
    false: int = 0
    #: The time outside the trials.
    rest_s: float = 0.0
    hit_delays_s: list[float] = field(default_factory=list)

    @property
    def hits(self) -> int:
        return len(self.hit_delays_s)

    @property
    def seconds_to_command(self) -> float | None:
        return median(self.hit_delays_s) if self.hits else None

    @property
    def false_per_minute(self) -> float | None:
        return 60 * self.false / self.rest_s if self.rest_s else None

    @property
    def net_share(self) -> float:
        """Hits for each trial, with every wrong or false command undoing one."""
        return (self.hits - self.wrong - self.false) / max(1, self.trials)

    def __add__(self, other: "CommandCount") -> "CommandCount":
        return CommandCount(*map(add, vars(self).values(), vars(other).values()))

    def add(self, commands: Sequence[tuple[float, str]], meant: Sequence[Intention], rest_s: float) -> None:
        """``commands`` are times and labels, in order."""
        self.rest_s += rest_s
        self.false += len(commands)
        for trial in meant:
            own = [(time_s, label) for time_s, label in commands if trial.first_s < time_s <= trial.last_s]
            self.false -= len(own)
            self.trials += trial.truth is not None
            if own and trial.truth is not None:
                if own[0][1] in (trial.truth, SWITCH):
                    self.hit_delays_s.append(own[0][0] - trial.onset_s)
                else:
                    self.wrong += 1
