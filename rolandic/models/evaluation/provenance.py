"""Records what a result came from, so that it can be cited and repeated."""

import hashlib
import platform
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import BUILTIN_FILE
from rolandic.models.recipes.family import Recipe
from rolandic.models.training.export import library_versions
from rolandic.recordings.recording import Recording
from rolandic.version import __version__

_SOURCE_DIGEST_CHARACTERS = 12


class FileUsed(msgspec.Struct, frozen=True):
    """A recording that went into a result."""

    name: str
    #: The digest of the file with its companions, or of the signal if it came from no file.
    sha256: str
    #: The digest of the cues and their classes, which may have come from other files, such as BIDS tables.
    cues_sha256: str
    #: The keywords of `read_recording` that it was read with.
    options: dict[str, Any]


class Provenance(msgspec.Struct, frozen=True):
    """Everything that one result depends on."""

    seed: int
    #: The keywords of `evaluate`, with every default written out.
    settings: dict[str, Any]
    #: The user's own classifier, network or pipeline with all its parameters. Empty for a built-in recipe.
    method: str
    #: The digest of the weights of a prior that was given. The built-in one belongs to the source.
    prior: str
    #: The subject's own recordings. Where other subjects were trained on, theirs are in their own results.
    files: list[FileUsed]
    idle: list[FileUsed]
    versions: dict[str, str]


def provenance_of(
    recipe: Recipe, protocol_keywords: Mapping[str, Any], recordings: Sequence[Recording], idle: Sequence[Recording]
) -> Provenance:
    """Return the provenance of a recipe's score on these recordings."""
    settings = msgspec.to_builtins(recipe.settings) | dict(protocol_keywords)
    # The user's own method takes the place of these keywords when the run is repeated.
    if recipe.own_classifier is not None:
        del settings["classifier"]
    if recipe.is_pipeline:
        del settings["recipe"]
    return Provenance(
        seed=recipe.settings.seed,
        settings=settings,
        method=_spelt_out(recipe.own_classifier),
        prior=_weights_digest(recipe.prior) if recipe.prior else "",
        files=list(map(_file_used, recordings)),
        idle=list(map(_file_used, idle)),
        versions=software_versions() | _versions_behind(recipe.own_classifier),
    )


def software_versions() -> dict[str, str]:
    """Return the versions of Rolandic, of Python, and of the libraries that can affect a score."""
    own = {"rolandic": __version__, "rolandic-source": _source_digest(), "python": platform.python_version()}
    return own | library_versions()


@cache
def _source_digest() -> str:
    """Return a digest of the package's source and built-in model, which can change while the version does not."""
    package_folder = Path(__file__).parents[2]
    sources = [*sorted(package_folder.rglob("*.py")), BUILTIN_FILE]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:_SOURCE_DIGEST_CHARACTERS]


def _file_used(recording: Recording) -> FileUsed:
    cues = [(recording.sample_of(cue), recording.announce(cue), cue.rejected) for cue in recording.cues]
    return FileUsed(
        recording.name,
        recording.sha256 or hashlib.sha256(np.ascontiguousarray(recording.signal).data).hexdigest(),
        hashlib.sha256(msgspec.json.encode(cues)).hexdigest(),
        recording.read_with,
    )


def _weights_digest(model: Model) -> str:
    return hashlib.sha256(b"".join(model.arrays[name].tobytes() for name in sorted(model.arrays))).hexdigest()


def _spelt_out(estimator: Any) -> str:
    """Return an estimator as one line with all its parameters, defaults included, or "" for None."""
    if estimator is None:
        return ""
    with config_context(print_changed_only=False):
        # Only by this argument does scikit-learn leave a long description whole.
        is_shortened = type(estimator).__repr__ is BaseEstimator.__repr__
        text = estimator.__repr__(N_CHAR_MAX=sys.maxsize) if is_shortened else repr(estimator)
    return " ".join(text.split())


def _versions_behind(estimator: Any) -> dict[str, str]:
    """Return the version of each package from which an estimator or a part of it comes, such as pyRiemann."""
    if estimator is None:
        return {}
    packages = {type(part).__module__.partition(".")[0] for part in (estimator, *estimator.get_params().values())}
    versions = {name: getattr(sys.modules.get(name), "__version__", None) for name in sorted(packages - {"sklearn"})}
    return {name: str(version) for name, version in versions.items() if version}
