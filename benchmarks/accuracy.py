"""Trial accuracy on every real imagery set, beside pyRiemann and MNE on the same folds, channels and trial span."""

from collections.abc import Sequence

import joblib
import mne
import numpy as np

from benchmarks.common import SUBJECTS, mean_and_interval, report
from benchmarks.imagery import KINDS, PEOPLE, person, physionet
from benchmarks.peers import pipelines
from benchmarks.priors import prior_without
from rolandic import Model, Recording
from rolandic.eeg.source_options import SourceOptions
from rolandic.models.data.plan import Plan
from rolandic.models.evaluation.scoring import Job, score
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.protocols import held_out_groups
from rolandic.models.training.splits import TrialRef, list_trials
from rolandic.recordings.datasets.selection import Selection
from rolandic.utils.arrays import Array

OURS = "default"

#: For each contender, whether each held-out trial was right.
Outcomes = dict[str, Array]


def ours(recordings: list[Recording], protocol: str = "run", prior: Model | None = None, **settings: object) -> Array:
    result = score(Job(Selection("", SourceOptions()), "", choose_recipe(settings, prior), protocol), recordings)
    return np.equal(result.labels, result.truths).astype(float)


def zero_phase(recording: Recording, plan: Plan, bands_hz: Sequence[tuple[float, float]]) -> Array:
    """(bands, channels, samples). Each stretch between gaps is filtered by itself, without its first sample,
    which some amplifiers get wrong."""
    signal = recording.samples_of(plan.channels).astype(float).T
    filtered = np.zeros((len(bands_hz), *signal.shape))
    is_whole = np.isfinite(signal).all(axis=0)
    for start, end in np.flatnonzero(np.diff(is_whole, prepend=False, append=False)).reshape(-1, 2):
        for band, out in zip(bands_hz, filtered, strict=True):
            if end - start > recording.rate_hz:
                piece = np.s_[:, start + 1 : end]
                out[piece] = mne.filter.filter_data(signal[piece], recording.rate_hz, *band, verbose="ERROR")
    return filtered


def peer_epochs(trials: list[TrialRef], plan: Plan, bands_hz: Sequence[tuple[float, float]]) -> Array:
    """(trials, bands, channels, samples), over the span that our own trials have."""
    filtered = {each: zero_phase(each, plan, bands_hz) for each in {trial.recording for trial in trials}}
    first, last = (
        round(s * trials[0].recording.rate_hz) for s in (plan.settings.trial_start_s, plan.timing.trial_end_s)
    )
    epochs = np.zeros((len(trials), len(bands_hz), len(plan.channels), last - first))
    for epoch, trial in zip(epochs, trials, strict=True):
        piece = filtered[trial.recording][..., trial.recording.sample_of(trial.cue) :][..., first:last]
        epoch[..., : piece.shape[-1]] = piece
    return epochs


def with_peers(recordings: list[Recording], protocol: str, prior: Model | None = None) -> Outcomes:
    plan = choose_recipe({}).plan_for(recordings)
    trials = list_trials(recordings, plan.timing.trial_end_s)
    truths = np.array([trial.truth for trial in trials])
    groups = [sorted(held) for held in held_out_groups(protocol, trials, "", plan.settings.seed, 5)[1]]
    outcomes = {OURS: ours(recordings, protocol, prior), "--no-prior": ours(recordings, protocol, builtin_prior=False)}
    for label, bands_hz in (("our bands", plan.settings.bands_hz), ("8-30 Hz", ((8, 30),))):
        epochs = peer_epochs(trials, plan, bands_hz)
        for name, make in (("pyRiemann", pipelines.tangent_space), ("MNE CSP+LDA", pipelines.csp_lda)):
            right = []
            for held in groups:
                pipeline = pipelines.in_each_band(make(), len(bands_hz))
                pipeline.fit(np.delete(epochs, held, axis=0), np.delete(truths, held))
                right += (pipeline.predict(epochs[held]) == truths[held]).tolist()
            outcomes[f"{name}, {label}"] = np.array(right, float)
    return outcomes


def compare(title: str, outcomes: Outcomes) -> None:
    report(f"{title}, {OURS}", f"{outcomes[OURS].mean():.3f}, n = {len(outcomes[OURS])}")
    for name in [name for name in outcomes if name != OURS]:
        lead = mean_and_interval(outcomes[OURS] - outcomes[name], "+.3f")
        report(f"{title}, {name}", f"{outcomes[name].mean():.3f}; the default leads by {lead}")


def compare_subjects(subjects: Sequence[Sequence[Outcomes]]) -> None:
    """Compare the contenders on each of `KINDS` and on both, paired by subject."""
    means = {name: np.array([[each[name].mean() for each in own] for own in subjects]) for name in subjects[0][0]}
    for column, kind in enumerate(KINDS):
        compare(f"PhysioNet, {kind}", {name: values[:, column] for name, values in means.items()})
    compare("PhysioNet, all runs", {name: values.mean(axis=1) for name, values in means.items()})


def physionet_with_peers(subject: int) -> list[Outcomes]:
    return [with_peers(physionet(subject, runs), "run", prior_without(subject)) for runs in KINDS.values()]


def person_with_peers(name: str) -> Outcomes:
    return with_peers(person(name), PEOPLE[name][2])


def run() -> None:
    parallel = joblib.Parallel(-1)
    compare_subjects(parallel(map(joblib.delayed(physionet_with_peers), SUBJECTS)))
    for name, outcomes in zip(PEOPLE, parallel(map(joblib.delayed(person_with_peers), PEOPLE)), strict=True):
        compare(name, outcomes)
