"""Judges the rounds of a game from the timestamps of its markers and commands.

The rules are those by which `train` and `evaluate` count commands, so the figures can be compared. The cue of a class
opens a window (`spans.intention`) that begins shortly after the cue, since nobody reacts sooner, and ends shortly
after the imagery. Only the first command in that window counts: it is a hit if it names the cued class or is a switch,
and otherwise wrong. A window with no command is a miss. Every command outside the windows is false, and the time
outside them is the rest against which false commands are measured. From a pause marker to the next marker, neither
commands nor time count.

The referee keeps only the two lists of events, and judges them afresh each time. A command that arrives late, after
the next marker, is therefore still credited to the round in which its timestamp lies.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from rolandic.eeg.markers import HUSH, PAUSE
from rolandic.models.data.spans import Intention, intention
from rolandic.models.training.commands.counting import CommandCount


class _Stretch(NamedTuple):
    """The time from one marker to the next."""

    start_s: float
    end_s: float
    marker: str

    def contains(self, time_s: float) -> bool:
        return self.start_s < time_s <= self.end_s

    def seconds_outside(self, trials: Sequence[Intention]) -> float:
        """Return how much of the stretch lies in none of these trials' windows."""
        overlaps_s = [max(0.0, min(self.end_s, each.last_s) - max(self.start_s, each.first_s)) for each in trials]
        return self.end_s - self.start_s - sum(overlaps_s)


class Referee:
    """Collects the markers and commands of one game, and judges them. All times are in seconds of signal."""

    def __init__(self, classes: Sequence[str], imagery_s: float) -> None:
        self._classes = classes
        self._imagery_s = imagery_s
        self._markers: list[tuple[float, str]] = []
        self._commands: list[tuple[float, str]] = []

    def mark(self, time_s: float, marker: str) -> None:
        """Note a marker that the page has shown. Markers must come in order of time."""
        self._markers.append((time_s, marker))

    def command(self, time_s: float, label: str) -> None:
        """Note a command from the decoder. A repeat is ignored, because MQTT's QoS 1 may deliver a message twice."""
        if (time_s, label) not in self._commands:
            self._commands.append((time_s, label))

    def outcomes(self) -> list[str]:
        """Return the outcome so far of each round that has begun.

        A target is "hit", "wrong" or "missed". A hush is "stirred" if any command came in it, and otherwise "still".
        """
        outcomes = []
        for stretch in self._played_stretches(inf):
            if stretch.marker == HUSH:
                has_command = any(stretch.contains(time_s) for time_s, _ in self._commands)
                outcomes.append("stirred" if has_command else "still")
            elif stretch.marker in self._classes:
                outcomes.append(self._outcome_of_target(stretch))
        return outcomes

    def count(self, now_s: float) -> CommandCount:
        """Count the hits, the wrong and false commands, and the seconds of rest, in the game up to ``now_s``."""
        played = self._played_stretches(now_s)
        commands = [
            (time_s, label) for time_s, label in self._commands if any(each.contains(time_s) for each in played)
        ]
        trials = [self._trial(stretch) for stretch in played if stretch.marker in self._classes]
        rest_s = sum(stretch.seconds_outside(trials) for stretch in played)
        count = CommandCount()
        count.add(commands, trials, max(0.0, rest_s))
        return count

    def _outcome_of_target(self, target: _Stretch) -> str:
        count = CommandCount()
        count.add(self._commands, [self._trial(target)], 0.0)
        if count.hits:
            return "hit"
        return "wrong" if count.wrong else "missed"

    def _trial(self, target: _Stretch) -> Intention:
        return intention(target.start_s, self._imagery_s, target.marker)

    def _played_stretches(self, now_s: float) -> list[_Stretch]:
        """Return the stretch of every marker except the pauses. The last marker's stretch ends at ``now_s``."""
        ends_s = [time_s for time_s, _ in self._markers[1:]] + [now_s]
        timed = zip(self._markers, ends_s, strict=False)
        return [_Stretch(start_s, end_s, marker) for (start_s, marker), end_s in timed if marker != PAUSE]
