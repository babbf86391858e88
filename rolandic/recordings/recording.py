"""Defines `Recording`: EEG in microvolts, with its cues and their classes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from rolandic.eeg.channels import find_channels
from rolandic.eeg.markers import (
    CLASS_NAMES,
    GAP_MARKERS,
    REST,
    UNLABELLED_CUE,
    USUAL_TRIAL_S,
    class_words,
    format_classes,
)
from rolandic.eeg.packet_loss import lost_rows
from rolandic.eeg.source_options import Corrections
from rolandic.errors import RecordingError
from rolandic.utils.arrays import Array, true_runs
from rolandic.utils.text import counted, shell_words

# Two markers come about equally often if the rarer one has at least this share of the other's count.
_SIMILAR_COUNT_SHARE = 0.75


@dataclass(frozen=True)
class Cue:
    """A marker, ``onset_s`` seconds after the first sample.

    A ``rejected`` trial is scored but not trained on. ``run`` tells the runs apart where one file holds several.
    """

    onset_s: float
    marker: str
    duration_s: float = 0.0
    rejected: bool = False
    run: int = 0

    @property
    def is_bad_span(self) -> bool:
        """Whether it marks a span as bad, like MNE's ``BAD_movement`` or BrainVision's ``Bad Interval``."""
        return bool(re.match(r"bad(?![a-z])", self.marker, re.IGNORECASE))


@dataclass(frozen=True)
class OnlineScore:
    """How the trials of a cursor task ended when it was recorded."""

    hits: int
    misses: int
    aborts: int

    @property
    def pvc(self) -> float:
        """The share of completed trials that were hits ("percent valid correct")."""
        return self.hits / max(1, self.hits + self.misses)

    @property
    def ptc(self) -> float:
        """The share of all trials that were hits ("percent total correct")."""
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
    #: What messages call it; usually its file's name.
    name: str = "recording"
    eog_channels: tuple[str, ...] = ()
    #: The EEG channels whose values hardly ever change, because they are flat or railed.
    flat_channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    subject: str = ""
    session: str = ""
    #: The checksum of the file, with its companions such as ``.eeg`` and ``.vmrk``.
    sha256: str = ""
    simulated: bool = False
    #: The classes that ``--classes`` names, in its order.
    asked_classes: tuple[str, ...] = ()
    #: Whether it holds cut trials (epochs) laid end to end, and not continuous signal.
    is_cut: bool = False
    online_score: OnlineScore | None = None
    #: The channel names, rate and unit that overrode the file's own. A model remembers them.
    corrections: Corrections = field(default_factory=Corrections)
    #: The class of each marker by the file or by convention, before ``--classes`` chose among them.
    file_classes: dict[str, str] = field(default_factory=dict)
    path: Path | None = None
    #: The EEG channels that the file marks as bad, apart from the flat ones.
    bad_channels: tuple[str, ...] = ()
    #: The keywords of `read_recording` that it was read with.
    read_with: dict[str, Any] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.rate_hz

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of all the signal's columns."""
        return self.channels + self.eog_channels

    @property
    def unusable_channels(self) -> tuple[str, ...]:
        """The EEG channels that are flat, railed or marked as bad."""
        return self.flat_channels + self.bad_channels

    @property
    def live_channels(self) -> tuple[str, ...]:
        """The EEG channels that can be trained on."""
        return tuple(name for name in self.channels if name not in self.unusable_channels)

    @cached_property
    def _bad_spans_s(self) -> list[tuple[float, float]]:
        return [(cue.onset_s, cue.onset_s + cue.duration_s) for cue in self.cues if cue.is_bad_span]

    def is_marked_bad(self, start_s: float, end_s: float) -> bool:
        """Return whether this interval overlaps a span that is marked as bad."""
        return any(first_s < end_s and last_s > start_s for first_s, last_s in self._bad_spans_s)

    def warning(self, text: str) -> "Recording":
        """Return the same recording with one more warning."""
        return replace(self, warnings=(*self.warnings, text))

    def to_mne(self) -> Any:
        """Return the recording as one of MNE's objects, in volts.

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
        # The import is here so that importing this module does not load MNE.
        from rolandic.recordings import mne_export

        info = mne_export.create_info(
            self.channels, self.eog_channels, self.rate_hz, self.unusable_channels, self.simulated
        )
        # A column that is NaN throughout is a dead channel, and must not make every row a gap.
        has_samples = ~np.isnan(self.signal).all(axis=0)
        is_gap = lost_rows(self.signal[:, has_samples])
        if self.is_cut:
            epochs = mne_export.as_epochs(
                self.signal,
                info,
                trials=true_runs(~is_gap),
                cue_samples=[self.sample_of(cue) for cue in self.cues],
                texts=[self.announce(cue) for cue in self.cues],
            )
            if epochs is not None:
                return epochs
        cues = self._cues_with_bad_spans(true_runs(is_gap) / self.rate_hz)
        return mne_export.as_raw(
            self.signal,
            info,
            onsets_s=[cue.onset_s for cue in cues],
            durations_s=[cue.duration_s for cue in cues],
            texts=[self.announce(cue) for cue in cues],
        )

    def _cues_with_bad_spans(self, gaps_s: Array) -> list[Cue]:
        """Return the cues, and a bad span for each gap and for each rejected trial that lies under none yet."""
        cues = list(self.cues)
        for start_s, end_s in gaps_s:
            cues.append(Cue(start_s, GAP_MARKERS[0], end_s - start_s))
        for cue in self.cues:
            length_s = cue.duration_s or USUAL_TRIAL_S
            if cue.rejected and not self.is_marked_bad(cue.onset_s, cue.onset_s + length_s):
                cues.append(Cue(cue.onset_s, "BAD_trial", length_s))
        return cues

    def marker_counts(self) -> dict[str, int]:
        """Return how often each marker occurs, sorted by marker."""
        counts = Counter(cue.marker for cue in self.cues)
        return dict(sorted(counts.items()))

    def sample_of(self, cue: Cue) -> int:
        """Return the row of the signal that is nearest to a cue's onset."""
        return max(0, round(cue.onset_s * self.rate_hz))

    def announce(self, cue: Cue) -> str:
        """Return the text that stands for a cue on a marker stream: its class if that is known, else its marker."""
        return self.classes.get(cue.marker) or self.file_classes.get(cue.marker, cue.marker)

    def trials(self) -> list[Cue]:
        """Return the cues that have a class to learn or to score. Rest counts only if ``--classes`` names it."""
        unscored = {None, UNLABELLED_CUE}
        if REST not in self.asked_classes:
            unscored.add(REST)
        return [cue for cue in self.cues if self.classes.get(cue.marker) not in unscored]

    def has_class(self, cue: Cue) -> bool:
        """Return whether a cue starts a rest or a trial of any class, even one that ``--classes`` left out."""
        return cue.marker in self.classes or cue.marker in self.file_classes

    def describe_markers(self) -> str:
        """Return a sentence that lists the markers and their counts, for error messages."""
        return f"The markers in {self.name} are: {counted(self.marker_counts())}."

    def require_trials(self) -> None:
        """Raise a `RecordingError` with the likely cause if the recording has no trials."""
        if self.trials():
            return
        if all(self.announce(cue) == REST for cue in self.cues):
            raise RecordingError(
                f"{self.name} has no cues of imagery. {self.describe_markers()}",
                "Use a run with cued trials; of PhysioNet's, runs 1 and 2 are baselines without any. "
                "If a column holds the cues, name it with --marker-column.",
            )
        if UNLABELLED_CUE in self.classes.values():
            raise RecordingError(f"The cues of {self.name} have no classes.", "Put its label file beside it.")
        example = shell_words(format_classes(_guess_classes(self.marker_counts())))
        raise RecordingError(
            f"The classes of the cues are not known. {self.describe_markers()}",
            f"Say which marker is which class, as in: --classes {example}",
        )

    def samples_of(self, names: Sequence[str]) -> Array:
        """Return the signal of these EEG or EOG channels, as (samples, names). It may be the signal itself."""
        return self._columns_at(find_channels(names, self.columns, self.name))

    def _columns_at(self, positions: list[int]) -> Array:
        """Return these columns of the signal, without a copy if they are all of them in order."""
        if positions == list(range(self.signal.shape[1])):
            return self.signal
        return self.signal.take(positions, axis=1)

    def keeping(self, names: Sequence[str]) -> "Recording":
        """Return the same recording with only these EEG channels, and its EOG."""
        eeg_positions = find_channels(names, self.channels, self.name)
        eog_positions = range(len(self.channels), len(self.columns))
        kept = tuple(self.channels[position] for position in eeg_positions)
        return replace(self, signal=self._columns_at([*eeg_positions, *eog_positions]), channels=kept)

    def without(self, spans_s: Iterable[tuple[float, float]]) -> "Recording":
        """Return the same recording with these spans set to NaN, and without the cues that start in them."""
        signal = self.signal.copy()
        cues = self.cues
        for start_s, end_s in spans_s:
            start = max(0, round(start_s * self.rate_hz))
            end = ceil(min(end_s, self.duration_s) * self.rate_hz)
            signal[start:end] = np.nan
            cues = tuple(cue for cue in cues if not start_s <= cue.onset_s < end_s)
        return replace(self, signal=signal, cues=cues)


def _guess_classes(counts: dict[str, int]) -> dict[str, str]:
    """Guess which marker is which class from the markers' counts, for the example in an error message.

    Markers that contain the name of a class are the best guess. Otherwise the guess is the largest group of markers
    that come about equally often, because experiments balance their classes.
    """
    named = {}
    for name in CLASS_NAMES:
        markers = [marker for marker in counts if class_words(marker) == [name]]
        if markers and name != REST:
            named[_pattern_of(markers, name)] = name
    if len(named) > 1:
        return named
    groups = []
    for most in dict.fromkeys(counts.values()):
        if most > 1:
            groups.append([marker for marker, count in counts.items() if _SIMILAR_COUNT_SHARE <= count / most <= 1])
    likely = max(groups, key=len, default=list(counts))
    return dict(zip(likely, ("left", "right", "feet", "tongue"), strict=False))


def _pattern_of(markers: list[str], name: str) -> str:
    """Return a pattern such as ``*Left*`` for several markers that spell out a class, or else the first marker."""
    word = re.search(name, markers[0], re.IGNORECASE)
    if word and len(markers) > 1:
        return f"*{word[0]}*"
    return markers[0]
