"""What a model keeps after its first session: on later days, and when the cap sits one electrode position off."""

from dataclasses import replace

import numpy as np

from benchmarks.commands import describe, folds, for_each, played, pooled
from benchmarks.common import SUBJECTS, physionet_folder, report
from benchmarks.imagery import IMAGINED, first_and_later, imagery
from rolandic import Recording, read_recording, train
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.training.commands.counting import CommandCount

PEOPLE = ("lab p1", "lab p2", "days d1", "days d2", "days d3")
#: The sensorimotor electrodes, with a border of their neighbours.
GRID = np.array(
    [
        ["F7", "F5", "F3", "F1", "Fz", "F2", "F4", "F6", "F8"],
        ["FT7", "FC5", "FC3", "FC1", "FCz", "FC2", "FC4", "FC6", "FT8"],
        ["T7", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "T8"],
        ["TP7", "CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6", "TP8"],
        ["P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8"],
    ]
)
#: By how many rows and columns of that grid the cap moves.
SHIFTS = {"in place": (0, 0), "forwards": (-1, 0), "backwards": (1, 0), "to the left": (0, -1), "to the right": (0, 1)}

#: The count of commands, and whether each trial was right.
Outcome = tuple[CommandCount, list[bool]]


def summary(outcomes: list[Outcome]) -> str:
    counts, trials = zip(*outcomes, strict=True)
    return f"{describe(pooled(counts))}; trial accuracy {np.concatenate(trials).mean():.3f}"


def later_sessions(name: str, switch: bool) -> Outcome:
    """Train on a person's first session, and play their later ones."""
    first, later = first_and_later(name)
    return played(train(first, switch=switch), later)


def report_idle_recordings(switch: bool) -> None:
    """Report lab p2's later sessions and idling, with the threshold set by neither idle recording or by one."""
    first, later = first_and_later("lab p2")
    idle = imagery("lab/p2/idle*")
    for given in [None, *idle]:
        model = train(first, switch=switch, idle=given)
        tally = OnlineTally()
        for each in idle:
            if each is not given:
                tally.play_idle(model, each)
        found = f"{describe(played(model, later)[0])}; {tally.idle.false_per_minute:.2f} false a minute idle"
        report(f"  lab p2, --idle {given.name if given else 'none'}", found)


def with_cap_shifted(run: Recording, rows: int, columns: int) -> Recording:
    """Return a PhysioNet run in which each channel has the signal of the electrode so many rows and columns away."""
    every_channel = read_recording(physionet_folder() / run.subject / run.name)
    neighbours = GRID[1 + rows : 4 + rows, 1 + columns : 8 + columns].ravel().tolist()
    return replace(run, signal=every_channel.samples_of(neighbours))


def shifted_caps(subject: int, cap_shift: bool) -> dict[str, list[Outcome]]:
    """Return, for each of `SHIFTS`, the outcome of each of a subject's imagined runs when it is held out."""
    held_out = folds(subject, IMAGINED, cap_shift=cap_shift)
    return {
        name: [played(model, [with_cap_shifted(run, *shift)]) for model, run in held_out]
        for name, shift in SHIFTS.items()
    }


def run() -> None:
    for title, switch in (("left/right", False), ("switch", True)):
        for name, outcome in zip(PEOPLE, for_each(later_sessions, PEOPLE, switch), strict=True):
            report(f"{name}, later sessions, {title}", summary([outcome]))
        report_idle_recordings(switch)
    for cap_shift in (True, False):
        subjects = dict(zip(SUBJECTS, for_each(shifted_caps, SUBJECTS, cap_shift), strict=True))
        for name in SHIFTS:
            everyone = [outcome for own in subjects.values() for outcome in own[name]]
            report(f"cap {name}, cap_shift = {cap_shift}", summary(everyone))
            report("  subject 7", summary(subjects[7][name]))
