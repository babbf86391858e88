"""Accuracy on real recordings, beside MNE's CSP+LDA and pyRiemann's tangent space."""

import sys
from collections.abc import Sequence
from statistics import fmean

import joblib
import mne

from benchmarks.common import PEERS, SUBJECTS, physionet_folder, report
from rolandic import Decoder, Model, Prediction, Recording, Trial, read_recording, train
from rolandic.arrays import Array, Indices
from rolandic.channels import SENSORIMOTOR
from rolandic.models.evaluation.results import Result
from rolandic.models.evaluation.scoring import Job, score
from rolandic.models.settings import settings_with_prior
from rolandic.recordings.selection import Selection
from rolandic.source import SourceOptions

EXPERIMENTS = ((3, 7, 11), (4, 8, 12))
FEW_CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
XDF_NAMES = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6"


def peer_scores(runs: list[tuple[Array, Indices]]) -> dict[str, float]:
    import offline
    import pipelines

    made = {"MNE CSP+LDA": pipelines.csp_lda(), "pyRiemann": pipelines.tangent_space()}
    return {name: offline.leave_one_run_out(pipeline, runs) for name, pipeline in made.items()}


def load(subject: int, runs: Sequence[int]) -> list[Recording]:
    return [
        read_recording(physionet_folder() / f"S{subject:03}/S{subject:03}R{run:02}.edf", channels=SENSORIMOTOR)
        for run in runs
    ]


def ours(recordings: list[Recording], protocol: str = "run", prior: Model | None = None, **settings: object) -> Result:
    job = Job(Selection("", SourceOptions()), "", settings_with_prior(settings, prior), protocol, prior=prior)
    return score(job, recordings)


def uncalibrated(model: Model, recordings: list[Recording], learn: bool) -> tuple[float, float]:
    """Accuracy and share of good windows through `Decoder`. With ``learn`` the model carries on from run to run."""
    decisions = []
    for recording in recordings:
        decoder = Decoder(model, channels=recording.channels, learn=learn)
        for cue in recording.cues:
            decoder.cue(recording.announce(cue), cue.onset_s)
        decisions += decoder.push(recording.signal) + decoder.finish()
        model = decoder.model
    right = fmean(each.label == each.truth for each in decisions if isinstance(each, Trial))
    return right, fmean(each.quality == "ok" for each in decisions if isinstance(each, Prediction))


def one_subject(subject: int) -> dict[str, float]:
    sys.path.insert(0, str(PEERS))
    import offline

    others = [each for other in SUBJECTS if other != subject for runs in EXPERIMENTS for each in load(other, runs)]
    population, rows = train(others, "population"), []
    for runs in EXPERIMENTS:
        own = load(subject, runs)
        right, good = uncalibrated(population, own, learn=False)
        rows.append(
            peer_scores(offline.physionet_runs(physionet_folder(), subject, runs))
            | {
                "default": ours(own).accuracy,
                "default with --prior": ours(own, prior=population).accuracy,
                "8 channels": ours(own, channels=FEW_CHANNELS).accuracy,
                "8 channels with --prior": ours(own, prior=population, channels=FEW_CHANNELS).accuracy,
                "population, no calibration": right,
                "population with --learn": uncalibrated(population, own, learn=True)[0],
                "good windows": good,
            }
        )
    return {name: fmean(row[name] for row in rows) for name in rows[0]}


def physionet() -> None:
    rows = joblib.Parallel(-1)(joblib.delayed(one_subject)(subject) for subject in SUBJECTS)
    means = {name: fmean(row[name] for row in rows) for name in rows[0]}
    best = max(means["MNE CSP+LDA"], means["pyRiemann"])
    bars = {
        "default": best + 0.02,
        "default with --prior": best + 0.04,
        "population, no calibration": means["MNE CSP+LDA"],
        "good windows": 0.95,
    }
    for name, mean in means.items():
        report(f"PhysioNet, {name}", f"{mean:.3f}", name in bars and f"{bars[name]:.3f}", mean >= bars.get(name, 0))
    report("PhysioNet, good windows by subject", " ".join(f"{row['good windows']:.3f}" for row in rows))


def openbci() -> None:
    sys.path.insert(0, str(PEERS))
    import offline

    paths = [physionet_folder().parent / f"imagery/xdf/run00{run}.xdf" for run in range(3, 9)]
    recordings = [read_recording(path, classes="1=rest,2=left,3=right", channel_names=XDF_NAMES) for path in paths]
    runs = []
    for each in recordings:
        raw = mne.io.RawArray(
            each.signal.T * 1e-6, mne.create_info(list(each.channels), each.rate_hz, "eeg"), verbose="ERROR"
        )
        raw.set_annotations(mne.Annotations([cue.onset_s for cue in each.cues], 0, [cue.marker for cue in each.cues]))
        runs.append(offline.epochs_of(raw, {"1": 1, "2": 2, "3": 3}, end_s=5.0))
    for name, accuracy in peer_scores(runs).items():
        report(f"OpenBCI, {name}", f"{accuracy:.3f}")
    result = ours(recordings, "online")
    online = result.online
    report("OpenBCI, default", f"{result.accuracy:.3f}", "0.85", result.accuracy >= 0.85)
    report("first command right", f"{online.hits / online.trials:.3f}", "0.70", online.hits >= 0.7 * online.trials)
    report("first command wrong", f"{online.wrong / online.trials:.3f}", "0.10", online.wrong <= 0.1 * online.trials)
    false_rate = online.false_commands / online.rest_minutes
    report("false commands a minute of rest", f"{false_rate:.2f}", "2", false_rate <= 2)
    report("time to command, good windows", f"{online.seconds_to_command:.1f} s, {online.good_windows:.3f}")


def run() -> None:
    openbci()
    physionet()
