"""What a user can tell us about a recording or a stream."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from rolandic.channels import are_anonymous, normalise_name
from rolandic.errors import SettingsError
from rolandic.limits import check_source
from rolandic.markers import parse_classes
from rolandic.text import split_commas
from rolandic.units import require_unit


@dataclass(frozen=True)
class Declared:
    """What a source says of itself."""

    labels: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Corrections:
    """The options that a model was trained with, and what they overrode.

    The next source may be another device, so each applies only where that source is silent or
    repeats the claim that was overridden.
    """

    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    overrode: Declared = Declared()


@dataclass(frozen=True)
class SourceOptions:
    """``--classes``, ``--channels``, ``--channel-names``, ``--rate`` and ``--unit``."""

    classes: dict[str, str] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    remembered: Corrections = Corrections()

    @classmethod
    def parse(
        cls,
        classes: str | Mapping[str, str] | None = None,
        channels: str | Sequence[str] | None = None,
        channel_names: str | Sequence[str] | None = None,
        rate_hz: float | None = None,
        unit: str | None = None,
    ) -> "SourceOptions":
        if rate_hz is not None:
            check_source("--rate", 1, rate_hz)
        return cls(
            parse_classes(classes),
            parse_names(channels, "--channels"),
            parse_names(channel_names, "--channel-names"),
            rate_hz,
            require_unit(unit) if unit else None,
        )

    def remembering(self, corrections: Corrections) -> "SourceOptions":
        return replace(self, remembered=corrections)

    def corrections(self, declared: Declared) -> Corrections:
        """Which names, rate and unit override those of this source."""
        past, claimed = self.remembered, self.remembered.overrode
        labels = [normalise_name(label) for label in declared.labels[: len(past.channel_names)]]
        same_labels = labels == [normalise_name(label) for label in claimed.labels[: len(labels)]]
        names_apply = len(labels) == len(past.channel_names) and (are_anonymous(declared.labels) or same_labels)
        return Corrections(
            self.channel_names or (past.channel_names if names_apply else ()),
            self.rate_hz or (past.rate_hz if declared.rate_hz in (None, claimed.rate_hz) else None),
            self.unit or (past.unit if declared.unit in (None, claimed.unit) else None),
            declared,
        )


def parse_names(names: str | Sequence[str] | None, option: str) -> tuple[str, ...]:
    parsed = tuple(map(normalise_name, split_commas(names) if isinstance(names, str) else names or ()))
    if len(set(parsed)) < len(parsed):
        raise SettingsError(f"{option} names a channel twice.", "Name each channel once.")
    return parsed
