"""Counts hits, wrong commands and false commands, for `train` and `evaluate` alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from rolandic.eeg.markers import SWITCH
from rolandic.models.data.spans import Intention


@dataclass
class CommandCount:
    """The outcome of some trials and of the time between them.

    A trial's first command is a hit or is wrong, and its later ones are ignored. Every command outside the trials
    is false.
    """

    trials: int = 0
    wrong: int = 0
    false: int = 0
    #: The time outside the trials.
    rest_s: float = 0.0
    #: For each hit, the time from the cue to the command.
    hit_delays_s: list[float] = field(default_factory=list)
    #: The time in which a command would have belonged to one of the trials.
    trial_s: float = 0.0

    @property
    def hits(self) -> int:
        return len(self.hit_delays_s)

    @property
    def seconds_to_command(self) -> float | None:
        """The median time from the cue to a hit, or None without a hit."""
        return median(self.hit_delays_s) if self.hits else None

    @property
    def false_per_minute(self) -> float | None:
        """The false commands for each minute outside the trials, or None if there was no such time."""
        return 60 * self.false / self.rest_s if self.rest_s else None

    @property
    def net_share(self) -> float:
        """The hits for each trial, where every wrong or false command cancels one hit."""
        return (self.hits - self.wrong - self.false) / max(1, self.trials)

    def __add__(self, other: "CommandCount") -> "CommandCount":
        return CommandCount(
            trials=self.trials + other.trials,
            wrong=self.wrong + other.wrong,
            false=self.false + other.false,
            rest_s=self.rest_s + other.rest_s,
            hit_delays_s=self.hit_delays_s + other.hit_delays_s,
            trial_s=self.trial_s + other.trial_s,
        )

    def add(self, commands: Sequence[tuple[float, str]], meant: Sequence[Intention], rest_s: float) -> None:
        """Count a stretch of signal that has these intentions, and ``rest_s`` of time outside them.

        ``commands`` are pairs of a time and a label, in order. A switch's command is a hit for any class.
        """
        self.rest_s += rest_s
        self.false += len(commands)
        for trial in meant:
            own = [(time_s, label) for time_s, label in commands if trial.first_s < time_s <= trial.last_s]
            self.false -= len(own)
            if trial.truth is None:
                continue
            self.trials += 1
            self.trial_s += trial.last_s - trial.first_s
            if not own:
                continue
            first_time_s, first_label = own[0]
            if first_label in (trial.truth, SWITCH):
                self.hit_delays_s.append(first_time_s - trial.onset_s)
            else:
                self.wrong += 1
