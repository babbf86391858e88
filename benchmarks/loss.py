"""What packet loss costs on real recordings, with mains hum and loss in both training and use."""

from dataclasses import dataclass, replace

import joblib
import numpy as np
from scipy.signal import resample_poly

from benchmarks.commands import describe, played, pooled
from benchmarks.common import SUBJECTS, mean_and_interval, report
from benchmarks.imagery import IMAGINED, physionet
from benchmarks.priors import prior_without
from rolandic import Recording, train
from rolandic.models.training.commands.counting import CommandCount
from tests.support.devices.cyton import CHANNELS
from tests.support.devices.electrodes import Interference
from tests.support.devices.radio import lost_mask

ELECTRODES = CHANNELS[:8]
MAINS_HZ = 50.02
#: The recordings' own rate, and a Cyton's. Upsampled EEG is smooth and so easy to fill; the first is the hard case.
RATES_HZ = (160, 250)


@dataclass(frozen=True)
class Link:
    """A radio link that loses this share of its packets, so many in a row."""

    loss: float = 0.0
    run: int = 1

    def __str__(self) -> str:
        return f"{self.loss:.1%} lost in runs of {self.run}" if self.loss else "no loss"


LINKS = (Link(0.02, 1), Link(0.02, 4), Link(0.10, 4))


@dataclass(frozen=True)
class Score:
    accuracy: float
    commands: CommandCount


def as_received(run: Recording, rate_hz: int, link: Link, seed: int) -> Recording:
    """Return the run as a wireless headset would give it, with offsets, drift, hum and lost samples."""
    run = run.keeping(ELECTRODES)
    signal = resample_poly(run.signal, rate_hz, round(run.rate_hz), axis=0)
    times_s = np.arange(len(signal))[:, None] / rate_hz
    signal = signal + Interference(len(ELECTRODES), MAINS_HZ, seed).at(times_s)
    signal[lost_mask(len(signal), link.loss, link.run, seed)] = np.nan
    return replace(run, signal=signal.astype(np.float32), rate_hz=float(rate_hz))


def score_subject(subject: int, rate_hz: int, link: Link) -> Score:
    """Hold out each imagined run in turn, and train on the other two."""
    runs = [
        as_received(run, rate_hz, link, seed=100 * subject + number)
        for number, run in zip(IMAGINED, physionet(subject, IMAGINED), strict=True)
    ]
    prior = prior_without(subject)
    results = [played(train([other for other in runs if other is not run], prior=prior), [run]) for run in runs]
    is_right = np.concatenate([trials for _, trials in results])
    return Score(float(is_right.mean()), pooled(commands for commands, _ in results))


def score_all(rate_hz: int, link: Link) -> list[Score]:
    """Score every subject over this link."""
    jobs = (joblib.delayed(score_subject)(subject, rate_hz, link) for subject in SUBJECTS)
    return joblib.Parallel(-1)(jobs)


def per_subject(scores: list[Score]) -> dict[str, np.ndarray]:
    """Return each measure as an array with one value for each subject."""
    return {
        "accuracy": np.array([score.accuracy for score in scores]),
        "hits": np.array([score.commands.hits / score.commands.trials for score in scores]),
        "wrong": np.array([score.commands.wrong / score.commands.trials for score in scores]),
        "false a minute": np.array([score.commands.false_per_minute for score in scores]),
    }


def report_scores(title: str, scores: list[Score]) -> None:
    accuracy = per_subject(scores)["accuracy"].mean()
    report(title, f"accuracy {accuracy:.3f}, {describe(pooled(score.commands for score in scores))}")


def report_changes(lossy: list[Score], whole: list[Score]) -> None:
    """Report what the loss changes, paired by subject."""
    for measure, values in per_subject(lossy).items():
        report(f"  change in {measure}", mean_and_interval(values - per_subject(whole)[measure], "+.3f"))


def run() -> None:
    for rate_hz in RATES_HZ:
        whole = score_all(rate_hz, Link())
        report_scores(f"{rate_hz} Hz, no loss", whole)
        for link in LINKS:
            lossy = score_all(rate_hz, link)
            report_scores(f"{rate_hz} Hz, {link}", lossy)
            report_changes(lossy, whole)
