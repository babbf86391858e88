"""Rolandic: a real-time motor-imagery brain-computer interface.

The names in ``__all__`` here and in ``rolandic.estimators`` are the public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rolandic.errors import RolandicError
from rolandic.version import __version__ as __version__

if TYPE_CHECKING:
    from rolandic.decoder.decisions import Answer, Command, Prediction, Prompt, Trial
    from rolandic.decoder.decoder import Decoder
    from rolandic.decoder.model import Model
    from rolandic.decoder.model_file import load_model, save_model
    from rolandic.models.evaluation.run import evaluate
    from rolandic.models.training.train import train
    from rolandic.recordings.reading import read_recording
    from rolandic.recordings.recording import Recording

__all__ = [
    "Answer",
    "Command",
    "Decoder",
    "Model",
    "Prediction",
    "Prompt",
    "Recording",
    "RolandicError",
    "Trial",
    "evaluate",
    "load_model",
    "read_recording",
    "save_model",
    "train",
]

# Each name is imported on first use, so that `rolandic --help` loads no NumPy, and serving loads no scikit-learn.
_NAMES_BY_MODULE = {
    "decoder.decisions": ("Answer", "Command", "Prediction", "Prompt", "Trial"),
    "decoder.decoder": ("Decoder",),
    "decoder.model": ("Model",),
    "decoder.model_file": ("load_model", "save_model"),
    "models.evaluation.run": ("evaluate",),
    "models.training.train": ("train",),
    "recordings.reading": ("read_recording",),
    "recordings.recording": ("Recording",),
}


def __getattr__(name: str) -> Any:
    """Import a public name from its module."""
    for module_name, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"rolandic.{module_name}"), name)
    raise AttributeError(f"module 'rolandic' has no attribute {name!r}")
