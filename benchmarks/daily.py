"""The day's check and the service's warning about the cap: on real later days, and with leads that are mixed up."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from benchmarks.commands import folds, for_each
from benchmarks.common import SUBJECTS, report
from benchmarks.imagery import IMAGINED, MOVED, first_and_later
from benchmarks.later import PEOPLE, SHIFTS, with_cap_shifted
from rolandic import Model, Recording, train
from rolandic.eeg.channels import mirror_electrode
from rolandic.models.data.spans import intentions
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.splits import list_trials
from rolandic.recordings.playback import Playback
from rolandic.session.day_check.flow import TRIALS
from rolandic.session.day_check.judging import judge_day
from rolandic.session.verdict import Score

CYTON = ["C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "CPz"]
#: The runs, the settings, and whether the cap is also disturbed. No limit was chosen on the runs of real movements.
SETUPS = {
    "imagined, 21 electrodes": (IMAGINED, {}, True),
    "imagined, 8 electrodes": (IMAGINED, {"channels": CYTON}, True),
    "moved, 21 electrodes": (MOVED, {}, False),
}


def check_part(model: Model, run: Recording) -> Recording:
    """Return the start of a run, up to the end of as many trials as a check has."""
    end_s = intentions(run, model.manifest.timing.trial_end_s)[TRIALS - 1].last_s
    cues = tuple(cue for cue in run.cues if cue.onset_s < end_s - 1)
    return replace(run, signal=run.signal[: round(end_s * run.rate_hz)], cues=cues)


def later_days(name: str) -> list[tuple[str, str]]:
    """Return the check at the start of each of a person's later sessions, beside how the rest of it went."""
    first, later = first_and_later(name)
    lines = []
    for mode, model in (("left/right", train(first)), ("switch", train(first, switch=True))):
        for day, own in groupby(later, lambda run: run.name.partition("-")[0]):
            runs = list(own)
            part = check_part(model, runs[0])
            result = judge_day(model, part)
            tally = OnlineTally()
            for run in runs:
                trials = list_trials([run], model.manifest.timing.trial_end_s)
                tally.play(model, run, [each for each in trials if run is not runs[0] or each.cue not in part.cues])
            score = result.score or Score.of(CommandCount())
            rest = tally.cued
            found = (
                f"{result.outcome} ({score.hits} hit, {score.wrong} wrong, {score.false} false of {score.trials}; "
                f"cap {result.placement or 'fits'}); then {rest.hits} hit, {rest.wrong} wrong, {rest.false} false "
                f"of {rest.trials}. {' '.join(result.advice)}"
            )
            lines.append((f"{name}, {day}, {mode}", found))
    return lines


def with_leads_from(run: Recording, source_of: Callable[[str], str | None]) -> Recording:
    """Return the run with each channel's signal taken from the electrode that ``source_of`` names, if it names one."""
    return replace(run, signal=run.samples_of([source_of(name) or name for name in run.columns]))


def disturbed(run: Recording) -> list[tuple[str, Recording]]:
    """Return a PhysioNet run with each mistake in fitting the cap."""
    return [
        ("C3 and C4 swapped", with_leads_from(run, {"C3": "C4", "C4": "C3"}.get)),
        ("mirrored", with_leads_from(run, mirror_electrode)),
        *(("shifted", with_cap_shifted(run, *shift)) for shift in SHIFTS.values() if any(shift)),
    ]


def findings(subject: int, numbers: Sequence[int], settings: dict[str, Any], disturbs: bool) -> Counter[tuple]:
    """Count, for each state of the cap, what the check says of held-out runs, and whether the service warns."""
    counts: Counter[tuple] = Counter()
    for model, held_out in folds(subject, numbers, **settings):
        for cap, run in [("untouched", held_out), *(disturbed(held_out) if disturbs else ())]:
            result = judge_day(model, check_part(model, run))
            playback = Playback(model, run, checks_placement=True)
            list(playback)
            counts[cap, "runs"] += 1
            counts[cap, result.outcome] += 1
            counts[cap, "flagged"] += result.outcome not in ("ready", "unsure") or result.placement is not None
            counts[cap, "service warns"] += bool(playback.misplacements)
    return counts


def run() -> None:
    for lines in for_each(later_days, PEOPLE):
        for title, found in lines:
            report(title, found)
    columns = ("ready", "unsure", "calibrate", "swapped", "electrodes", "flagged", "service warns")
    for title, setup in SETUPS.items():
        counts = sum(for_each(findings, SUBJECTS, *setup), Counter())
        for cap in dict.fromkeys(cap for cap, _ in counts):
            found = f"of {counts[cap, 'runs']} runs, " + ", ".join(f"{name} {counts[cap, name]}" for name in columns)
            bar = "at most 1 in 10 flagged" if cap == "untouched" else None
            report(f"{title}, {cap}", found, bar, counts[cap, "flagged"] <= 0.1 * counts[cap, "runs"])
