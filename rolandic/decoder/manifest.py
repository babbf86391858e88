"""The schema of a model's ``manifest.json``. Fields may be added with defaults, never changed."""

from itertools import chain, combinations
from typing import Annotated, Any

from msgspec import Meta, Struct

from rolandic.eeg.markers import MOVEMENTS, REST, SWITCH
from rolandic.eeg.source_options import Corrections
from rolandic.utils.limits import MAX_CHANNELS, MAX_CLASSES, MAX_RATE_HZ, SLOWEST_EEG_HZ
from rolandic.utils.text import listing

FORMAT_VERSION = 4

# Actions that lie fewer standard deviations apart than this seldom become certain enough for a command.
_LEAST_USEFUL_SEPARATION = 0.5

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Seconds = Annotated[float, Meta(ge=0, le=60)]
Share = Annotated[float, Meta(ge=0, le=1)]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
Bounded = Annotated[float, Meta(ge=-1e15, le=1e15)]
Logarithm = Annotated[float, Meta(ge=-200, le=200)]
Deviations = Annotated[float, Meta(ge=-100, le=100)]


class Timing(Struct, frozen=True):
    """When decisions fall, and which signal they use.

    A decision falls every ``hop`` samples at ``rate_hz``, and uses the last ``window_hops`` hops. A trial pools the
    windows that lie between ``trial_start_s`` and ``trial_end_s`` after its cue.
    """

    rate_hz: Annotated[float, Meta(ge=SLOWEST_EEG_HZ, le=MAX_RATE_HZ)]
    hop: Annotated[int, Meta(ge=1, le=1024)]
    window_hops: Annotated[int, Meta(ge=1, le=1000)]
    trial_start_s: Seconds
    trial_end_s: Seconds
    filter_delay_s: Seconds

    @property
    def hop_s(self) -> float:
        return self.hop / self.rate_hz

    @property
    def window(self) -> int:
        """The length of a window, in samples."""
        return self.hop * self.window_hops

    @property
    def window_s(self) -> float:
        return self.window / self.rate_hz


class Recentring(Struct, frozen=True):
    """The settings of the running mean that tangent features are measured from.

    The mean gives its stored start the weight of ``start_s`` of signal, and forgets over ``memory_s``.
    """

    memory_s: Positive = 120.0
    start_s: Positive = 10.0
    shrinkage: Annotated[float, Meta(ge=1e-6, le=1)] = 0.001
    #: Whether the mean forgets its past after a large and lasting change, as when the cap is refitted.
    resettles: bool = False


class SignalProfile(Struct, frozen=True):
    """The statistics of a typical second of the training signal. `Reading` explains the fields."""

    #: This is empty if training had no unbroken second. A stream's scale and noise are then not checked.
    levels: tuple[Logarithm, ...]
    tilt: Logarithm
    correlation: Share


class Calibration(Struct, frozen=True):
    """Factors on the classifier's scores that make their softmax a true probability."""

    window: Positive = 1.0
    trial: Positive = 1.0
    rest: Positive = 1.0


class StateModel(Struct, frozen=True):
    """The parameters that turn a window's scores into each action's log-likelihood against rest; see `StateFilter`."""

    #: For each action, one weight on each class's score and a last one on the score of rest.
    weights: tuple[tuple[Bounded, ...], ...]
    offsets: tuple[Bounded, ...]
    knows_rest: bool
    #: The share of the time that held-out training runs were decoded as imagery.
    usual_share: Annotated[float, Meta(ge=0.01, le=1)]
    #: The same share during the rest periods of those runs.
    idle_share: Share = 0.0
    #: How far a running mean that has met only rest, or only one action, moves the log-likelihoods.
    idle_drift: Bounded = 0.0
    class_drift: Bounded = 0.0
    #: How many standard deviations each pair of actions lies apart in one window, in the order of
    #: `itertools.combinations`. Empty before format 3.
    separations: tuple[Bounded, ...] = ()


class CommandRule(Struct, frozen=True):
    """When the evidence becomes a command, and how many false commands that gave in training."""

    threshold: Share = 0.8
    smoothing_s: Seconds = 1.0
    #: The rate of false commands during rest that the classifier was not fitted to; None if there was no such rest.
    false_per_minute: float | None = None
    #: Whether that rest was idle recordings, and not the pauses between trials.
    from_idle: bool = False
    #: Whether every action gives the same command, ``switch``.
    switch: bool = False
    #: None in format 1.
    states: StateModel | None = None
    #: The share of the evidence for all actions that one of them must have to become a command.
    certainty: Share = 0.85

    @property
    def needed_certainty(self) -> float:
        """The certainty that applies. A model in format 1 sends its commands on the threshold alone."""
        return self.certainty if self.states else 0.0


class AnswerModel(Struct, frozen=True):
    """The parameters by which the prompts of a question are judged; see `Posterior`.

    A prompt's mean scores become a position, in standard deviations from rest. Its first axis tells imagery from rest,
    and its second, if there is one, tells the two actions apart.
    """

    prompt_s: Annotated[float, Meta(gt=0, le=60)]
    #: For each axis, one weight on each class's score and a last one on the score of rest.
    weights: Annotated[tuple[tuple[Bounded, ...], ...], Meta(min_length=1, max_length=2)]
    offsets: tuple[Bounded, ...]
    #: The mean position of each action that questions use, and the standard error of its coordinates.
    shifts: Annotated[dict[str, tuple[Deviations, ...]], Meta(min_length=1, max_length=2)]
    shift_error: Annotated[float, Meta(ge=0, le=100)]
    #: Where rest lies on the first axis once a running mean has met nothing else.
    idle_drift: Deviations = 0.0


class Validation(Struct, frozen=True):
    """The model's accuracy on held-out trials, beside the accuracy that guessing reaches."""

    accuracy: Share
    chance: Share
    chance_threshold: Share
    trials: int
    protocol: str


class TrainingFile(Struct, frozen=True):
    """The identity of a recording that the model was trained on, so that it is not scored on it unawares."""

    name: str
    sha256: str
    #: A short digest of each channel, which identifies the same recording in a file of another format.
    fingerprints: str = ""


class Manifest(Struct, frozen=True, kw_only=True):
    """Everything about a model but its arrays and its graph; see ``docs/model-file.md``."""

    format_version: int = FORMAT_VERSION
    recipe: Name
    classes: Annotated[tuple[Name, ...], Meta(min_length=2, max_length=MAX_CLASSES)]
    markers: dict[str, str]
    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_CHANNELS)]
    eog_channels: Annotated[tuple[Name, ...], Meta(max_length=MAX_CHANNELS)] = ()
    timing: Timing
    amplitude_uv: Positive
    #: None in format 1.
    signal: SignalProfile | None = None
    #: One of `FEATURE_KINDS`.
    features: Name
    bands_hz: Annotated[tuple[tuple[float, float], ...], Meta(min_length=1, max_length=64)]
    recentring: Recentring = Recentring()
    calibration: Calibration = Calibration()
    commands: CommandRule = CommandRule()
    #: None before format 4, and if training had too little rest.
    answers: AnswerModel | None = None
    corrections: Corrections = Corrections()
    settings: dict[str, Any] = {}
    validation: Validation | None = None
    training_data: tuple[TrainingFile, ...] = ()
    #: What its prior was trained on. A model before format 3 lists that under ``training_data``.
    prior_data: tuple[TrainingFile, ...] = ()
    simulated: bool = False
    learned_trials: int = 0
    #: For `rolandic plot`: the name and score of each feature chosen, and loss by epoch.
    chosen_features: dict[str, float] = {}
    curves: dict[str, list[float]] = {}
    versions: dict[str, str] = {}
    created: str = ""

    @property
    def known_files(self) -> tuple[TrainingFile, ...]:
        """The recordings that the model or its prior was trained on."""
        return self.training_data + self.prior_data

    @property
    def actions(self) -> tuple[str, ...]:
        """The classes other than rest."""
        return tuple(name for name in self.classes if name != REST)

    def movement_of(self, action: str) -> str:
        """Return the movement behind a class, such as ``left`` after ``--classes left=yes``, or else the class."""
        if action in MOVEMENTS:
            return action
        return next((movement for movement in MOVEMENTS if self.markers.get(movement) == action), action)

    @property
    def command_names(self) -> tuple[str, ...]:
        """The commands that the model can send."""
        return (SWITCH,) if self.commands.switch else self.actions

    @property
    def confused_commands(self) -> list[tuple[str, str]]:
        """The pairs of commands that training found too alike to tell apart, so that they are seldom sent."""
        states = self.commands.states
        if self.commands.switch or states is None:
            return []
        separations = zip(combinations(self.actions, 2), states.separations, strict=False)
        return [pair for pair, separation in separations if separation < _LEAST_USEFUL_SEPARATION]

    @property
    def confuses_all_commands(self) -> bool:
        """Whether every command is too like another, so that only a switch would work."""
        return set(chain(*self.confused_commands)) == set(self.actions)

    def warning_about_commands(self) -> str | None:
        """Return what a user must know of a model that has `confused_commands`, or None for any other."""
        if not self.confused_commands:
            return None
        pairs = listing(f"{first} from {second}" for first, second in self.confused_commands)
        remedy = "Train or calibrate without one class of such a pair, by naming the others in --classes."
        if self.confuses_all_commands:
            remedy = "A switch needs no such difference: train or calibrate with --switch."
        return (
            f"This model can hardly tell {pairs}. "
            f"In place of wrong commands, it may send few or none for those classes. {remedy}"
        )
