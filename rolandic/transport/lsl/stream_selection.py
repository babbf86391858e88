"""Picks the EEG stream and its marker stream among the streams that were found."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from rolandic.eeg.marker_streams import companion, owner_of, stems_of
from rolandic.errors import StreamError
from rolandic.transport.lsl.discovery import DiscoveredStream
from rolandic.utils.text import listing


class AmbiguousStreamError(StreamError):
    """Several streams match equally well, so the user must choose."""


class NoMarkersError(StreamError):
    """No marker stream matches."""


class MarkerChoice(NamedTuple):
    """The marker stream to follow, and how sure that choice is."""

    stream: DiscoveredStream
    #: What the user should know, if the stream is a guess.
    doubt: str | None = None
    #: Whether the stream is named after something other than our EEG stream, and so may hold another person's cues.
    may_be_anothers: bool = False


def choose_signal(
    streams: Sequence[DiscoveredStream], name: str | None, like: DiscoveredStream | None = None
) -> DiscoveredStream:
    """Return the stream that answers to ``name``, or without a name the only EEG stream.

    Of several, it prefers the one that is most plainly EEG, and then the one most ``like`` an earlier stream. It never
    guesses: a tie raises `AmbiguousStreamError`.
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

    best_rank = max(_rank(stream, like) for stream in matches)
    best = [stream for stream in matches if _rank(stream, like) == best_rank]
    if len(best) > 1:
        raise AmbiguousStreamError(
            f"Several streams match: {listing(best)}.", "Give --stream one's name, its source, or NAME@HOST."
        )
    return best[0]


def _rank(stream: DiscoveredStream, like: DiscoveredStream | None) -> tuple[bool, bool, int]:
    """Return a key that is highest for the stream that is most plainly EEG, and then for the one most like ``like``."""
    has_eeg_type = stream.type.lower() == "eeg"
    if like is None:
        return stream.may_be_eeg, has_eeg_type, 0
    shared_fields = sum(ours == theirs for ours, theirs in zip(stream.identity, like.identity, strict=True))
    return stream.may_be_eeg, has_eeg_type or stream.type == like.type, shared_fields


def selector_of(stream: DiscoveredStream, streams: Sequence[DiscoveredStream]) -> str:
    """Return the value of ``--stream`` that picks this stream among ``streams``, or its name if none does."""
    for selector in stream.selectors:
        with suppress(StreamError):
            if choose_signal(streams, selector).identity == stream.identity:
                return selector
    return stream.name


def choose_named_markers(
    streams: Sequence[DiscoveredStream], signal: DiscoveredStream | None, name: str
) -> MarkerChoice:
    """Choose the marker stream that answers to ``name``, preferring one on the host of ``signal``."""
    named = [stream for stream in streams if stream.answers_to(name)]
    if signal:
        named = [stream for stream in named if stream.uid != signal.uid]
    declared_as_markers = [stream for stream in named if stream.is_markers]
    matches = declared_as_markers or named
    if not matches:
        raise NoMarkersError(f"There is no marker stream named {name}.", "Trials need one.")
    return MarkerChoice(_only(_nearest(matches, signal)))


def choose_markers(
    streams: Sequence[DiscoveredStream],
    signal: DiscoveredStream,
    neighbours: Collection[str] = (),
    followed: DiscoveredStream | None = None,
) -> MarkerChoice:
    """Choose the marker stream of ``signal`` when the user has named none.

    The first choice is a stream named after the signal. The second is one from the same source, and the last is a
    guess at one that belongs to no other headset. ``neighbours`` are the names of other headsets, whether or not they
    are switched on. Among equals, the stream that is already ``followed`` is kept.
    """
    # Two headsets of one make have the same name. The markers on the other one's host are not ours.
    twin_hosts = {each.host for each in streams if each.may_be_eeg and each.name == signal.name} - {signal.host}
    candidates = [
        each for each in streams if each.is_markers and each.uid != signal.uid and each.host not in twin_hosts
    ]
    our_stems = stems_of(signal.name)
    named_after_signal = [each for each in candidates if owner_of(each.name) in our_stems]
    if named_after_signal:
        return MarkerChoice(_only(_nearest(named_after_signal, signal), followed))

    unclaimed = [each for each in candidates if not _is_anothers(each, signal, streams, neighbours)]
    if not unclaimed:
        passed_over = ""
        if candidates:
            passed_over = f" of {signal.name} (there are: {listing(each.name for each in candidates)})"
        raise NoMarkersError(f"There is no marker stream{passed_over}.", "Trials need one.")
    same_source = [each for each in unclaimed if _share_source(each, signal)]
    chosen = _only(same_source or unclaimed, followed)
    if same_source and len(unclaimed) == 1:
        return MarkerChoice(chosen)

    among = f" among {listing(each.name for each in unclaimed)}" if len(unclaimed) > 1 else ""
    doubt = f"Cues are taken from {chosen.name}, which is a guess{among}; --markers settles it."
    name_parts = companion(chosen.name)
    names_an_owner = bool(name_parts and name_parts["separator"])  # as "anna-markers" does, unlike "MyMarkers"
    return MarkerChoice(chosen, doubt, may_be_anothers=names_an_owner and not same_source)


def _is_anothers(
    markers: DiscoveredStream,
    signal: DiscoveredStream,
    streams: Sequence[DiscoveredStream],
    neighbours: Collection[str],
) -> bool:
    """Tell whether a marker stream belongs to another headset than ``signal``, by its name or by its source."""
    if owner := owner_of(markers.name):
        if any(owner in stems_of(name) for name in neighbours):
            return True
        # The markers of seat-2 are not those of seat-1, even while seat-2 is switched off.
        if any(_without_numbers(owner) == _without_numbers(stem) for stem in stems_of(signal.name)):
            return True
    if _share_source(markers, signal):
        return False
    return any(each.may_be_eeg and _share_source(markers, each) for each in streams)


def _only(matches: Sequence[DiscoveredStream], followed: DiscoveredStream | None = None) -> DiscoveredStream:
    """Return the followed stream if it is among the matches, or else the only match. Several are an error."""
    if followed and followed in matches:
        return followed
    if len(matches) > 1:
        raise AmbiguousStreamError(f"Several marker streams match: {listing(matches)}.", "Choose one with --markers.")
    return matches[0]


def _share_source(one: DiscoveredStream, other: DiscoveredStream) -> bool:
    """Tell whether two streams declare the same source id on the same host."""
    return bool(one.source_id) and (one.source_id, one.host) == (other.source_id, other.host)


def _nearest(matches: list[DiscoveredStream], signal: DiscoveredStream | None) -> list[DiscoveredStream]:
    """Return the matches on the host of ``signal``, or all of them if there are none there."""
    on_same_host = [each for each in matches if signal and each.host == signal.host]
    return on_same_host or matches


def _without_numbers(name: str) -> str:
    """Replace each number in a name by 0, so that ``seat-1`` and ``seat-2`` compare equal."""
    return re.sub(r"\d+", "0", name)
