"""Warns of recordings that would make a model, or its score, mean less than it seems to."""

from collections import Counter
from collections.abc import Sequence

from rolandic.eeg.channels import default_channels
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing

# A class counts as present in a run only with more than this share of the trials of its commonest class,
# so that one stray trial does not make the run a mixed one.
_MIXED_SHARE = 0.1


def doubts_about(recordings: Sequence[Recording], settings: Settings) -> list[str]:
    """Return the warnings to show before training on these recordings together."""
    lost_channels = None if settings.channels else _lost_channels(recordings)
    unmixed_classes = _unmixed_classes(recordings)
    return [warning for warning in (lost_channels, unmixed_classes) if warning]


def _lost_channels(recordings: Sequence[Recording]) -> str | None:
    """Return a warning if channels that would be used are dropped because some recordings lack them."""
    shared = [name for name in recordings[0].channels if all(name in each.channels for each in recordings)]
    richest = max(recordings, key=lambda each: len(each.channels))
    lost = [name for name in default_channels(richest.channels) if name not in shared]
    if not lost or not shared:
        return None
    lacking = [each.name for each in recordings if not set(lost) <= set(each.channels)]
    return (
        f"The recordings share only {len(shared)} channels, of the {len(richest.channels)} in {richest.name}: "
        f"{listing(lost, 12)} are not all in {listing(lacking, 4)}. Leave that out, or mend it with --channel-names."
    )


def _unmixed_classes(recordings: Sequence[Recording]) -> str | None:
    """Return a warning if some classes never share a run, since the electrodes' gains alone could tell them apart."""
    runs: dict[tuple[Recording, int], Counter[str]] = {}
    for recording in recordings:
        for cue in recording.trials():
            counts = runs.setdefault((recording, cue.run), Counter())
            counts[recording.classes[cue.marker]] += 1
    # Where every trial is a run of its own, no two classes could share one.
    if all(counts.total() == 1 for counts in runs.values()):
        return None
    # Classes are in one group if they share a run, directly or by way of other classes.
    groups: list[set[str]] = []
    for counts in runs.values():
        present = {name for name, count in counts.items() if count > _MIXED_SHARE * max(counts.values())}
        joined = [group for group in groups if group & present]
        groups = [group for group in groups if not group & present]
        groups.append(present.union(*joined))
    if len(groups) < 2:
        return None
    group_names = sorted("/".join(sorted(group)) for group in groups)
    return (
        f"Class and file coincide: {' and '.join(group_names)} never share a "
        "run. A model may tell only the files apart, so its accuracy says nothing of imagery. Record them mixed."
    )
