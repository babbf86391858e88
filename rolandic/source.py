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
class SourceOptions:
    """``--classes``, ``--channels``, ``--channel-names``, ``--rate`` and ``--unit``.

    ``remembered`` holds those that a model was trained with. They only fill in what a source
    does not say, because the next source may be another device.
    """

    classes: dict[str, str] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    remembered: "SourceOptions | None" = None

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

    def remembering(self, trained_with: "SourceOptions") -> "SourceOptions":
        return replace(self, remembered=trained_with)

    def names_for(self, labels: Sequence[str]) -> tuple[str, ...]:
        """The names that replace a source's own labels, if any do."""
        remembered = self.remembered.channel_names if self.remembered else ()
        applies = are_anonymous(labels) and len(remembered) <= len(labels)
        return self.channel_names or (remembered if applies else ())

    def rate_for(self, declared_hz: float | None) -> float | None:
        return self.rate_hz or declared_hz or (self.remembered.rate_hz if self.remembered else None)

    def unit_for(self, declared: str | None) -> str | None:
        return declared or (self.remembered.unit if self.remembered else None)


def parse_names(names: str | Sequence[str] | None, option: str) -> tuple[str, ...]:
    parsed = tuple(map(normalise_name, split_commas(names) if isinstance(names, str) else names or ()))
    if len(set(parsed)) < len(parsed):
        raise SettingsError(f"{option} names a channel twice.", "Name each channel once.")
    return parsed
