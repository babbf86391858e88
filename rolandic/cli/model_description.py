"""Describes a model by its manifest, for `inspect` and `train`."""

from typing import TYPE_CHECKING

from rolandic.cli.terminal import show
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.decoder.manifest import Manifest, Validation

_MOST_LISTED = 64


def describe_accuracy(score: "Validation") -> str:
    """Return the held-out accuracy beside that of guessing, as a phrase."""
    return (
        f"{score.accuracy:.3f} on {score.trials} trials, {score.protocol}; "
        f"chance is {score.chance:.3f}, and guessing reaches up to {score.chance_threshold:.3f}"
    )


def show_model(name: str, manifest: "Manifest") -> None:
    """Print what a model decodes, how well it did on held-out trials, and what it was trained on."""
    note = " (trained on simulated EEG, which is no evidence of accuracy)" if manifest.simulated else ""
    show(f"{name}{note}")
    for heading, text in [*_what_it_does(manifest), *_scores(manifest), *_origin(manifest)]:
        show(f"  {heading:<11}{text}")


def _what_it_does(manifest: "Manifest") -> list[tuple[str, str]]:
    timing = manifest.timing
    bands = listing(f"{low:g}-{high:g} Hz" for low, high in manifest.bands_hz)
    markers = [f"{marker} = {name}" for marker, name in manifest.markers.items() if marker != name]
    lines = [
        ("recipe", manifest.recipe),
        ("classes", listing(manifest.classes, _MOST_LISTED)),
        ("markers", listing(markers, _MOST_LISTED) if markers else ""),
        ("channels", f"{len(manifest.channels)} at {timing.rate_hz:g} Hz: {listing(manifest.channels, _MOST_LISTED)}"),
        ("EOG", listing(manifest.eog_channels) if manifest.eog_channels else ""),
        ("signal", f"{bands}; a window of {timing.window_s:.2g} s every {timing.hop_s:.2g} s"),
    ]
    return [(heading, text) for heading, text in lines if text]


def _scores(manifest: "Manifest") -> list[tuple[str, str]]:
    score = manifest.validation
    rule = manifest.commands
    commands = f"{listing(manifest.command_names)}, above a threshold of {rule.threshold:.2f}"
    if rule.false_per_minute is not None:
        during = "idling" if rule.from_idle else "the pauses between trials"
        commands += f"; {rule.false_per_minute:.1f} false ones a minute of {during}"
    lines = [("accuracy", describe_accuracy(score) if score else "not measured"), ("commands", commands)]
    if manifest.answers:
        lines.append(("questions", f"answered by {listing(manifest.answers.shifts)}"))
    if score and score.accuracy <= score.chance_threshold:
        lines.append(("warning", "This model is no better than chance."))
    if warning := manifest.warning_about_commands():
        lines.append(("warning", warning))
    return lines


def _origin(manifest: "Manifest") -> list[tuple[str, str]]:
    names = [file.name for file in manifest.training_data]
    lines = [("trained on", f"{len(names)} recording(s): {listing(names)}")]
    if manifest.prior_data:
        lines.append(("prior", f"made from {len(manifest.prior_data)} other recording(s)"))
    if manifest.learned_trials:
        lines.append(("learned", f"{manifest.learned_trials} more trial(s) in use"))
    if credit := manifest.settings.get("credit"):
        lines.append(("credit", str(credit)))
    release = manifest.versions.get("rolandic", "of an unknown version")
    when = f" on {manifest.created}" if manifest.created else ""
    lines.append(("made", f"by Rolandic {release}{when}, in model format {manifest.format_version}"))
    return lines
