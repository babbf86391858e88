"""Draws what a trained model has learnt: its spatial patterns, its features' weights and its training curves."""

from collections.abc import Iterator
from math import ceil

import numpy as np
from matplotlib.figure import Figure

from rolandic.decoder.model import Model
from rolandic.report.style import can_map, colour, new_figure, scalp_map

_MOST_FEATURES = 30
_MOST_PATTERNS = 12
_PATTERNS_PER_ROW = 6


def model_figures(model: Model) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that the model has the data for, with a name for its file."""
    manifest = model.manifest
    title = f"{model.name}: {manifest.recipe}"
    if manifest.simulated:
        title += " (simulated EEG)"
    patterns = model.arrays.get("patterns")
    if patterns is not None and patterns.shape[:2] == (len(manifest.bands_hz), len(manifest.channels)):
        yield "patterns", _patterns(model, title)
    if manifest.chosen_features:
        yield "features", _features(manifest.chosen_features, title)
    if manifest.curves:
        yield "training-curves", _curves(manifest.curves, title)


def _patterns(model: Model, title: str) -> Figure:
    """Draw each band's first spatial patterns: as scalp maps, or as bars if the channels' positions are unknown."""
    patterns = model.arrays["patterns"][:, :, :_MOST_PATTERNS]
    channels = model.manifest.channels
    bands, _, components = patterns.shape
    columns = min(components, _PATTERNS_PER_ROW)
    rows_per_band = ceil(components / columns)
    figure = new_figure(max(5, 2.1 * columns), 2.2 * bands * rows_per_band + 0.5, f"{title}, spatial patterns")
    for band, component in np.ndindex(bands, components):
        axes = figure.add_subplot(bands * rows_per_band, columns, band * rows_per_band * columns + component + 1)
        pattern = patterns[band, :, component]
        # A pattern's sign is arbitrary, so its largest value is made positive.
        pattern = pattern * np.sign(pattern[np.abs(pattern).argmax()])
        if can_map(channels):
            scalp_map(axes, pattern, channels, signed=True)
        else:
            axes.barh(channels, pattern, color=colour(0))
        low_hz, high_hz = model.manifest.bands_hz[band]
        axes.set_title(f"{component + 1}: {low_hz:g}-{high_hz:g} Hz")
    return figure


def _features(weights: dict[str, float], title: str) -> Figure:
    """Draw a bar for each of the features with the largest weights."""
    names = sorted(weights, key=lambda name: weights[name])[-_MOST_FEATURES:]
    figure = new_figure(6.5, 1.4 + 0.22 * len(names), title)
    axes = figure.subplots()
    axes.barh(names, [weights[name] for name in names], color=colour(0))
    axes.set(title=f"The {len(names)} weightiest of {len(weights)} features used", xlabel="Weight in the classifier")
    axes.margins(y=0.02)
    return figure


def _curves(curves: dict[str, list[float]], title: str) -> Figure:
    """Draw the losses during training, and mark the step with the lowest validation loss, which was kept."""
    figure = new_figure(6.5, 4, title)
    axes = figure.subplots()
    for index, (name, losses) in enumerate(curves.items()):
        axes.plot(range(1, len(losses) + 1), losses, color=colour(index), label=name)
    if validation := curves.get("validation"):
        best_step = validation.index(min(validation)) + 1
        axes.axvline(best_step, color="grey", linestyle=":", label="kept")
    axes.set(xlabel="Epoch or tree", ylabel="Log loss")
    axes.legend()
    return figure
