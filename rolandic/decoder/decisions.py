"""What a `Decoder` returns. Times are seconds from the first sample that it was given."""

from msgspec import Struct


class Decision(Struct, frozen=True):
    """``time_s`` is the time of the newest sample that the decision used."""

    time_s: float


class Prediction(Decision, frozen=True):
    """The class of the last window. Unless ``quality`` is ``ok`` there is no label, and the
    probabilities are even. ``rest`` is the probability that the user intends nothing."""

    label: str | None
    probabilities: dict[str, float]
    quality: str
    rest: float | None


class Trial(Decision, frozen=True):
    """The class of one cued trial, pooled over its good windows."""

    onset_s: float
    label: str | None
    probabilities: dict[str, float]
    truth: str | None
    quality: str


class Command(Decision, frozen=True):
    """An intention for which the evidence is enough to act."""

    label: str
    confidence: float
