"""What would make a model or a score mean less than it seems to."""

from collections import Counter
from collections.abc import Sequence

from rolandic.eeg.channels import default_channels
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing

_MIXED_SHARE = 0.1  # a stray trial of another class does not make a file mixed


def doubts_about(recordings: Sequence[Recording], settings: Settings) -> list[str]:
    lost = None if settings.channels else _lost_channels(recordings)
    return list(filter(None, (lost, _class_is_file(recordings))))


def _lost_channels(recordings: Sequence[Recording]) -> str | None:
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


def _class_is_file(recordings: Sequence[Recording]) -> str | None:
    """Classes that never meet in a run can be told apart by the electrodes' gains alone."""
    runs: dict[tuple[Recording, int], Counter[str]] = {}
    for each in recordings:
        for cue in each.trials():
            runs.setdefault((each, cue.run), Counter())[each.classes[cue.marker]] += 1
    if all(counts.total() == 1 for counts in runs.values()):
        return None
    groups: list[set[str]] = []
    for counts in runs.values():
        met = {name for name, count in counts.items() if count > _MIXED_SHARE * max(counts.values())}
        groups = [each for each in groups if not each & met] + [met.union(*(each for each in groups if each & met))]
    if len(groups) < 2:
        return None
    return (
        f"Class and file coincide: {' and '.join(sorted('/'.join(sorted(each)) for each in groups))} never share a "
        "run. A model may tell only the files apart, so its accuracy says nothing of imagery. Record them mixed."
    )
