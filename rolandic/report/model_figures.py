"""Figures of a model."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from rolandic.decoder.model import Model
from rolandic.report.style import can_map, colour, new_figure, scalp_map

_MOST_FEATURES = 30
_COLUMNS = 6


def model_figures(model: Model) -> Iterator[tuple[str, Figure]]:
    title = f"{model.name}: {model.manifest.recipe}" + (" (simulated EEG)" if model.manifest.simulated else "")
    patterns = model.arrays.get("patterns")
    if patterns is not None and patterns.shape[:2] == (len(model.manifest.bands_hz), len(model.manifest.channels)):
        yield "patterns", _patterns(model, title)
    if model.manifest.chosen_features:
        yield "features", _features(model.manifest.chosen_features, title)
    if model.manifest.curves:
        yield "training-curves", _curves(model.manifest.curves, title)


def _patterns(model: Model, title: str) -> Figure:
    patterns = model.arrays["patterns"][:, :, :12]
    channels = model.manifest.channels
    bands, _, components = patterns.shape
    columns = min(components, _COLUMNS)
    rows_per_band = -(-components // columns)
    figure = new_figure(max(5, 2.1 * columns), 2.2 * bands * rows_per_band + 0.5, f"{title}, spatial patterns")
    for band, number in np.ndindex(bands, components):
        axes = figure.add_subplot(bands * rows_per_band, columns, band * rows_per_band * columns + number + 1)
        pattern = patterns[band, :, number]
        low, high = model.manifest.bands_hz[band]
        pattern = pattern * np.sign(pattern[np.abs(pattern).argmax()])  # the sign means nothing
        if can_map(channels):
            scalp_map(axes, pattern, channels, signed=True)
        else:
            axes.barh(channels, pattern, color=colour(0))
        axes.set_title(f"{number + 1}: {low:g}-{high:g} Hz")
    return figure


def _features(weights: dict[str, float], title: str) -> Figure:
    names = sorted(weights, key=weights.__getitem__)[-_MOST_FEATURES:]
    figure = new_figure(6.5, 1.4 + 0.22 * len(names), title)
    axes = figure.subplots()
    axes.barh(names, [weights[name] for name in names], color=colour(0))
    axes.set(title=f"The {len(names)} weightiest of {len(weights)} features used", xlabel="Weight in the classifier")
    axes.margins(y=0.02)
    return figure


def _curves(curves: dict[str, list[float]], title: str) -> Figure:
    figure = new_figure(6.5, 4, title)
    axes = figure.subplots()
    for index, (name, losses) in enumerate(curves.items()):
        axes.plot(range(1, len(losses) + 1), losses, color=colour(index), label=name)
    if validation := curves.get("validation"):
        axes.axvline(validation.index(min(validation)) + 1, color="grey", linestyle=":", label="kept")
    axes.set(xlabel="Epoch or tree", ylabel="Log loss")
    axes.legend()
    return figure
