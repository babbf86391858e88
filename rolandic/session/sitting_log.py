"""The log of a sitting: each question with its answer, and how the control questions went."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

from rolandic.utils.text import spreadsheet_cell

_NO_ANSWER = "(no answer)"


@dataclass(frozen=True)
class Entry:
    """One question, and what came of it."""

    #: When it ended, in ISO 8601 with the local time zone.
    time: str
    question: str
    options: list[str]
    #: None for no answer.
    answer: str | None
    confidence: float
    reason: str
    explanation: str
    #: The right answer of a control question, and None for any other.
    known_answer: str | None
    seconds: float
    model: str
    is_simulated: bool


def describe_controls(entries: Sequence[Entry]) -> tuple[str, str]:
    """Return a tone for the page, and sentences that say what the control questions have shown so far."""
    controls = [each for each in entries if each.known_answer is not None]
    right = sum(each.answer == each.known_answer for each in controls)
    unanswered = sum(each.answer is None for each in controls)
    wrong = len(controls) - right - unanswered
    if not controls:
        return "warn", "No control question has been asked yet. Begin with a few, to see whether it works today."
    counts = f"Control questions: {right} right, {wrong} wrong, {unanswered} with no answer."
    if wrong:
        return "bad", f"{counts} Do not rely on the answers of this sitting."
    if len({each.known_answer for each in controls if each.answer is not None}) < 2:
        return "warn", f"{counts} Go on until both a yes and a no have come out right."
    return "good", counts


def as_csv(entries: Sequence[Entry]) -> str:
    """Return the log as CSV, with no cell that a spreadsheet would take for a formula."""
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(
        ["time", "question", "options", "answer", "confidence", "reason", "known_answer", "seconds", "model", "eeg"]
    )
    for each in entries:
        cells = [
            each.time,
            each.question,
            ", ".join(each.options),
            _NO_ANSWER if each.answer is None else each.answer,
            "" if each.answer is None else f"{each.confidence:.3f}",
            each.reason,
            each.known_answer or "",
            f"{each.seconds:.0f}",
            each.model,
            "simulated" if each.is_simulated else "real",
        ]
        writer.writerow(map(spreadsheet_cell, cells))
    return file.getvalue()
