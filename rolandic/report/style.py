"""What all figures share."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rolandic.recordings.electrode_positions import flat_positions
from rolandic.utils.arrays import Array

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#999933")

matplotlib.rcParams.update(
    {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "font.size": 9,
        "legend.frameon": False,
        "text.parse_math": False,  # names come from users' files
        "axes.formatter.use_mathtext": False,
    }
)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, fontsize=12, fontweight="bold")
    return figure


def as_png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=120)
    return file.getvalue()


def can_map(channels: Sequence[str]) -> bool:
    return bool(np.isfinite(flat_positions(channels)[:, 0]).sum() >= 3)


def scalp_map(axes: Any, values: Array, channels: Sequence[str], signed: bool) -> Any:
    """Colour only where there are electrodes; channels of unknown place are left out."""
    import mne

    places = flat_positions(channels)
    known = np.isfinite(places[:, 0])
    reach = float(np.abs(values[known]).max()) or 1.0
    # Electrodes in one straight line, like C3, Cz and C4, cannot be triangulated.
    nudge = 1e-3 * np.cos(np.arange(known.sum()) * 2.0)[:, None] * [0, 1]
    with mne.use_log_level("ERROR"):
        return mne.viz.plot_topomap(
            values[known],
            (places[known] + nudge) * 0.1,
            axes=axes,
            show=False,
            sphere=0.1,
            extrapolate="local",
            contours=0,
            cmap="RdBu_r" if signed else "viridis",
            vlim=(-reach, reach) if signed else (values[known].min(), values[known].max()),
        )[0]
