"""Picks the EEG and its markers among the streams that were found."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from rolandic.eeg.marker_streams import companion, owner_of, stems_of
from rolandic.errors import StreamError
from rolandic.transport.lsl.discovery import DiscoveredStream
from rolandic.utils.text import listing


class AmbiguousStreamError(StreamError):
    """Several streams match."""


class NoMarkersError(StreamError):
    """No marker stream matches."""


class MarkerChoice(NamedTuple):
    stream: DiscoveredStream
    #: What the user should know, if the stream is a guess.
    doubt: str | None = None
    may_be_anothers: bool = False


def choose_signal(
    streams: Sequence[DiscoveredStream], name: str | None, like: DiscoveredStream | None = None
) -> DiscoveredStream:
    """The stream that answers to that name, or else the only EEG stream. It never guesses.

    Of several, it is the one that is most plainly EEG, and then the one most ``like`` an earlier stream.
    """
    if name:
        matches = [stream for stream in streams if stream.answers_to(name) and not stream.is_text]
    else:
        matches = [stream for stream in streams if stream.may_be_eeg]
    if not matches:
        signals = [stream.name for stream in streams if stream.may_be_eeg]
        wanted = f"stream named {name}" if name else "EEG stream"
        others = f" (there are: {listing(signals)})" if signals else ""
        raise StreamError(f"There is no {wanted}{others}.", "Start the headset's LSL program, or `rolandic replay`.")

    def fitness(stream: DiscoveredStream) -> tuple[bool, bool, int]:
        shared = sum(ours == theirs for ours, theirs in zip(stream.identity, like.identity, strict=True)) if like else 0
        return stream.may_be_eeg, stream.type.lower() == "eeg" or bool(like and stream.type == like.type), shared

    best = [stream for stream in matches if fitness(stream) == max(map(fitness, matches))]
    if len(best) > 1:
        raise AmbiguousStreamError(
            f"Several streams match: {listing(best)}.", "Give --stream one's name, its source, or NAME@HOST."
        )
    return best[0]


def selector_of(stream: DiscoveredStream, streams: Sequence[DiscoveredStream]) -> str:
    """What to give ``--stream`` so that it chooses this stream among those."""
    for selector in stream.selectors:
        with suppress(StreamError):
            if choose_signal(streams, selector).identity == stream.identity:
                return selector
    return stream.name


def choose_named_markers(
    streams: Sequence[DiscoveredStream], signal: DiscoveredStream | None, name: str
) -> MarkerChoice:
    matches = [stream for stream in streams if stream.answers_to(name) and not (signal and stream.uid == signal.uid)]
    matches = [stream for stream in matches if stream.is_markers] or matches
    if not matches:
        raise NoMarkersError(f"There is no marker stream named {name}.", "Trials need one.")
    return MarkerChoice(_only(_nearest(matches, signal)))


def choose_markers(
    streams: Sequence[DiscoveredStream],
    signal: DiscoveredStream,
    neighbours: Collection[str] = (),
    followed: DiscoveredStream | None = None,
) -> MarkerChoice:
    """The stream named after the signal, or one from the same source, or else a guess that is nobody else's.

    ``neighbours`` are the names of other headsets, whether or not they are on.
    """
    twins_at = {each.host for each in streams if each.may_be_eeg and each.name == signal.name} - {signal.host}
    candidates = [each for each in streams if each.is_markers and each.uid != signal.uid and each.host not in twins_at]
    ours = stems_of(signal.name)
    if own := [each for each in candidates if owner_of(each.name) in ours]:
        return MarkerChoice(_only(_nearest(own, signal), followed))
    theirs = {stem for name in neighbours for stem in stems_of(name)}
    siblings = set(map(_without_numbers, ours))  # seat-2's markers are not seat-1's, even while seat-2 is off

    def is_anothers(markers: DiscoveredStream) -> bool:
        if (owner := owner_of(markers.name)) and (owner in theirs or _without_numbers(owner) in siblings):
            return True
        return not _are_kin(markers, signal) and any(each.may_be_eeg and _are_kin(markers, each) for each in streams)

    free = [each for each in candidates if not is_anothers(each)]
    if not free:
        passed_over = (
            f" of {signal.name} (there are: {listing(each.name for each in candidates)})" if candidates else ""
        )
        raise NoMarkersError(f"There is no marker stream{passed_over}.", "Trials need one.")
    kin = [each for each in free if _are_kin(each, signal)]
    chosen = _only(kin or free, followed)
    if kin and len(free) == 1:
        return MarkerChoice(chosen)
    match = companion(chosen.name)
    return MarkerChoice(
        chosen,
        f"Cues are taken from {chosen.name}, which is a guess"
        f"{f' among {listing(each.name for each in free)}' if len(free) > 1 else ''}; --markers settles it.",
        not kin and bool(match and match["separator"]),
    )


def _only(matches: Sequence[DiscoveredStream], followed: DiscoveredStream | None = None) -> DiscoveredStream:
    if followed in matches and followed:
        return followed
    if len(matches) > 1:
        raise AmbiguousStreamError(f"Several marker streams match: {listing(matches)}.", "Choose one with --markers.")
    return matches[0]


def _are_kin(one: DiscoveredStream, other: DiscoveredStream) -> bool:
    return bool(one.source_id) and (one.source_id, one.host) == (other.source_id, other.host)


def _nearest(matches: list[DiscoveredStream], signal: DiscoveredStream | None) -> list[DiscoveredStream]:
    return [each for each in matches if signal and each.host == signal.host] or matches


def _without_numbers(name: str) -> str:
    return re.sub(r"\d+", "0", name)
