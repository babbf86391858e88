"""A recording: EEG in microvolts, with its cues."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from rolandic.eeg.channels import find_channels
from rolandic.eeg.markers import CLASS_NAMES, REST, UNLABELLED_CUE, class_words, format_classes
from rolandic.eeg.source_options import Corrections
from rolandic.errors import RecordingError
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing, shell_words


@dataclass(frozen=True)
class Cue:
    """A marker, ``onset_s`` seconds after the first sample."""

    onset_s: float
    marker: str
    duration_s: float = 0.0
    rejected: bool = False
    run: int = 0

    @property
    def is_bad_span(self) -> bool:
        """By MNE's convention, or BrainVision's."""
        return bool(re.match(r"bad(?![a-z])", self.marker, re.IGNORECASE))


@dataclass(frozen=True)
class OnlineScore:
    """How the trials of a cursor task ended when it was recorded."""

    hits: int
    misses: int
    aborts: int

    @property
    def pvc(self) -> float:
        """The share of completed trials that were hits."""
        return self.hits / max(1, self.hits + self.misses)

    @property
    def ptc(self) -> float:
        """The share of all trials that were hits."""
        return self.hits / max(1, self.hits + self.misses + self.aborts)


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG with its cues. Get one from `read_recording`.

    Attributes
    ----------
    signal : ndarray, shape (n_samples, n_channels + n_eog_channels)
        In µV. Rows of NaN mark lost samples, and the joins between cut trials. The decoder fills gaps of up to
        50 ms, and filters nothing across a longer one or a join.
    channels, eog_channels : tuple of str
        The names of the signal's columns: first EEG, then EOG.
    rate_hz : float
        The sampling rate.
    cues : tuple of Cue
        Each has a ``marker``, and an ``onset_s`` and ``duration_s`` in seconds from the first sample.
    classes : dict of str to str
        The class of each marker that has one.
    subject : str
        Who was recorded, where the file's name tells it. Otherwise its folder stands for the person.
    warnings : tuple of str
        What was guessed or repaired in reading it.

    Examples
    --------
    >>> import rolandic
    >>> run = rolandic.read_recording("run1.edf")
    >>> run.rate_hz, run.channels[:3], run.cues[1].onset_s
    (160.0, ('FC5', 'FC3', 'FC1'), 4.0)
    """

    signal: Array
    channels: tuple[str, ...]
    rate_hz: float
    cues: tuple[Cue, ...] = ()
    classes: dict[str, str] = field(default_factory=dict)
    name: str = "recording"
    eog_channels: tuple[str, ...] = ()
    flat_channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    subject: str = ""
    session: str = ""
    sha256: str = ""
    simulated: bool = False
    asked_classes: tuple[str, ...] = ()
    is_cut: bool = False
    online_score: OnlineScore | None = None
    corrections: Corrections = field(default_factory=Corrections)
    file_classes: dict[str, str] = field(default_factory=dict)
    path: Path | None = None
    bad_channels: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.rate_hz

    @property
    def columns(self) -> tuple[str, ...]:
        return self.channels + self.eog_channels

    @property
    def unusable_channels(self) -> tuple[str, ...]:
        return self.flat_channels + self.bad_channels

    @property
    def live_channels(self) -> tuple[str, ...]:
        return tuple(name for name in self.channels if name not in self.unusable_channels)

    @cached_property
    def _bad_spans_s(self) -> list[tuple[float, float]]:
        return [(cue.onset_s, cue.onset_s + cue.duration_s) for cue in self.cues if cue.is_bad_span]

    def is_marked_bad(self, start_s: float, end_s: float) -> bool:
        return any(first_s < end_s and last_s > start_s for first_s, last_s in self._bad_spans_s)

    def warning(self, text: str) -> "Recording":
        return replace(self, warnings=(*self.warnings, text))

    def to_mne(self) -> Any:
        """The same as one of MNE's objects, in volts.

        Returns
        -------
        inst : mne.io.RawArray or mne.EpochsArray
            Epochs for cut trials of one length. Cues are named by their class where they have one.
            Gaps are zeros under ``BAD_ACQ_SKIP``, and rejected trials lie under ``BAD_trial``.

        Examples
        --------
        >>> import rolandic
        >>> raw = rolandic.read_recording("run1.edf").to_mne()
        >>> rolandic.read_recording(raw.crop(0, 50), channels="C3,C4").signal.shape
        (8001, 2)
        """
        return import_module("rolandic.recordings.formats.mne_objects").as_mne(self)

    def marker_counts(self) -> dict[str, int]:
        return dict(sorted(Counter(cue.marker for cue in self.cues).items()))

    def sample_of(self, cue: Cue) -> int:
        return max(0, round(cue.onset_s * self.rate_hz))

    def announce(self, cue: Cue) -> str:
        """The text that stands for a cue on a marker stream: its class where that is known."""
        return self.classes.get(cue.marker) or self.file_classes.get(cue.marker, cue.marker)

    def trials(self) -> list[Cue]:
        """The cues that have a class to learn or to score."""
        unscored = (None, UNLABELLED_CUE) if REST in self.asked_classes else (None, UNLABELLED_CUE, REST)
        return [cue for cue in self.cues if self.classes.get(cue.marker) not in unscored]

    def has_class(self, cue: Cue) -> bool:
        """Whether a cue starts a trial of any class, chosen or not, or a rest."""
        return cue.marker in self.classes or cue.marker in self.file_classes

    def describe_markers(self) -> str:
        counts = listing(f"{marker} ({count}×)" for marker, count in self.marker_counts().items())
        return f"The markers in {self.name} are: {counts}."

    def require_trials(self) -> None:
        if self.trials():
            return
        if not self.cues or set(map(self.announce, self.cues)) == {REST}:
            raise RecordingError(
                f"{self.name} has no cues of imagery. {self.describe_markers()}",
                "Use a run with cued trials; of PhysioNet's, runs 1 and 2 are baselines without any. "
                "If a column holds the cues, name it with --marker-column.",
            )
        if UNLABELLED_CUE in self.classes.values():
            raise RecordingError(f"The cues of {self.name} have no classes.", "Put its label file beside it.")
        raise RecordingError(
            f"The classes of the cues are not known. {self.describe_markers()}",
            f"Say which marker is which class, as in: --classes {shell_words(format_classes(self._guess_classes()))}",
        )

    def _guess_classes(self) -> dict[str, str]:
        """The markers that name a class, or else those that come equally often."""
        counts = self.marker_counts()
        naming = {name: [marker for marker in counts if class_words(marker) == [name]] for name in CLASS_NAMES}
        named = {_pattern_of(markers, name): name for name, markers in naming.items() if markers and name != REST}
        if len(named) > 1:
            return named
        alike = {
            count: [m for m, n in counts.items() if 0.75 <= n / count <= 1] for count in counts.values() if count > 1
        }
        likely = max(alike.values(), key=len, default=list(counts))
        names = ("left", "right", "feet", "tongue")
        return dict(zip(likely, names, strict=False))

    def samples_of(self, names: Sequence[str]) -> Array:
        return self._columns_at(find_channels(names, self.columns, self.name))

    def _columns_at(self, positions: list[int]) -> Array:
        return self.signal if positions == list(range(self.signal.shape[1])) else self.signal.take(positions, axis=1)

    def keeping(self, names: Sequence[str]) -> "Recording":
        """The same recording with only these EEG channels, and its EOG."""
        positions = find_channels(names, self.channels, self.name)
        eog = range(len(self.channels), len(self.columns))
        kept = tuple(self.channels[position] for position in positions)
        return replace(self, signal=self._columns_at([*positions, *eog]), channels=kept)

    def without(self, spans_s: Iterable[tuple[float, float]]) -> "Recording":
        """The same recording with these spans blanked and their cues removed."""
        signal = self.signal.copy()
        cues = self.cues
        for start, end in spans_s:
            signal[max(0, round(start * self.rate_hz)) : ceil(min(end, self.duration_s) * self.rate_hz)] = np.nan
            cues = tuple(cue for cue in cues if not start <= cue.onset_s < end)
        return replace(self, signal=signal, cues=cues)


def _pattern_of(markers: list[str], name: str) -> str:
    word = re.search(name, markers[0], re.IGNORECASE)
    return f"*{word[0]}*" if word and len(markers) > 1 else markers[0]
