"""Judges a game's rounds by the stamps of cues and commands, as `train` and `evaluate` count them."""

from collections.abc import Sequence
from math import inf

from rolandic.eeg.markers import HUSH, PAUSE
from rolandic.models.data.spans import Intention, intention
from rolandic.models.training.commands.counting import CommandCount


class Referee:
    """Times are in seconds of signal. Nothing counts while the game is paused."""

    def __init__(self, classes: Sequence[str], imagery_s: float) -> None:
        self._classes = classes
        self._imagery_s = imagery_s
        self._markers: list[tuple[float, str]] = []
        self._commands: list[tuple[float, str]] = []

    def mark(self, time_s: float, marker: str) -> None:
        self._markers.append((time_s, marker))

    def command(self, time_s: float, label: str) -> None:
        if (time_s, label) not in self._commands:  # QoS 1 may repeat
            self._commands.append((time_s, label))

    def outcomes(self) -> list[str]:
        """For each round begun, as it stands: hit, wrong or missed; for a hush, still or stirred."""
        found = []
        for start_s, end_s, marker in self._stretches(inf):
            if marker == HUSH:
                found.append("stirred" if any(start_s < at <= end_s for at, _ in self._commands) else "still")
            elif marker in self._classes:
                (count := CommandCount()).add(self._commands, [intention(start_s, self._imagery_s, marker)], 0.0)
                found.append("hit" if count.hits else "wrong" if count.wrong else "missed")
        return found

    def count(self, now_s: float) -> CommandCount:
        played = self._stretches(now_s)
        commands = [each for each in self._commands if any(start < each[0] <= end for start, end, _ in played)]
        meant = [intention(start, self._imagery_s, marker) for start, _, marker in played if marker in self._classes]
        rest_s = sum(end - start - sum(_overlap(start, end, each) for each in meant) for start, end, _ in played)
        (count := CommandCount()).add(commands, meant, max(0.0, rest_s))
        return count

    def _stretches(self, now_s: float) -> list[tuple[float, float, str]]:
        ends_s = [*(time_s for time_s, _ in self._markers[1:]), now_s]
        timed = zip(self._markers, ends_s, strict=False)
        return [(start_s, end_s, marker) for (start_s, marker), end_s in timed if marker != PAUSE]


def _overlap(start_s: float, end_s: float, trial: Intention) -> float:
    return max(0.0, min(end_s, trial.last_s) - max(start_s, trial.first_s))
