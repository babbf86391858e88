"""What `evaluate` was asked for. It is exported with the results, so that ``--repeat`` can run it again."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from rolandic.cli.inputs import Inputs
from rolandic.errors import SettingsError
from rolandic.models.evaluation.provenance import FileUsed, Provenance
from rolandic.models.evaluation.results import Evaluation
from rolandic.utils.files import read_text
from rolandic.utils.text import listing

_REMEDY = "Give the results.json of `evaluate --report`, or what `evaluate --json` printed."


@dataclass(frozen=True)
class Request:
    """The options that decide the results. Users keep these, so a field may be added with a default but not changed."""

    inputs: Inputs
    #: Each recipe's settings with every default written out, so that they need no file and survive new defaults.
    recipes: list[dict[str, Any]]
    prior: Path | None
    idle: list[Path] | None
    experiments: str | None
    protocol: str
    folds: int
    tune: bool
    shuffle_labels: bool
    options: int | None
    error: float | None

    def exported(self) -> dict[str, Any]:
        """Return the request as plain values for JSON."""
        plain: dict[str, Any] = msgspec.to_builtins(self, enc_hook=Path.as_posix)
        return plain

    def moved(self, inputs: Inputs, prior: Path | None, idle: list[Path] | None) -> "Request":
        """Return the request with the files, the folder of data, the prior and the idle files that are given anew.

        A licence counts as accepted only by the person who runs the command.
        """
        places = replace(
            self.inputs,
            files=inputs.files or self.inputs.files,
            data=inputs.data or self.inputs.data,
            accept_licence=inputs.accept_licence,
        )
        return replace(self, inputs=places, prior=prior or self.prior, idle=idle or self.idle)


def read_results(path: Path) -> tuple[Evaluation, Request]:
    """Return the results in an exported file, and the request that gave them."""
    try:
        earlier = msgspec.json.decode(read_text(path), type=Evaluation, strict=False)
        if earlier.request is None:
            raise SettingsError(f"{path} is from a release that did not export its settings.", "Evaluate afresh.")
        return earlier, msgspec.convert(earlier.request, Request, strict=False, dec_hook=lambda _, text: Path(text))
    except (msgspec.DecodeError, RecursionError) as error:
        raise SettingsError(f"{path} holds no results of `evaluate`: {error}.", _REMEDY) from error


def changes_since(earlier: Evaluation, now: Evaluation) -> list[str]:
    """Return a sentence for each way in which a repeated run's files, prior or software differ from the first's."""
    changes = []
    old_files = _files_of(earlier)
    new_files = _files_of(now)
    # A file may have been renamed, so it is known by its content.
    new_contents = {(each.sha256, each.cues_sha256) for each in new_files}
    if changed := [each.name for each in old_files if (each.sha256, each.cues_sha256) not in new_contents]:
        changes.append(f"These recordings are missing, or their content or cues have changed: {_names(changed)}.")
    known = {each.sha256 for each in old_files} | set(changed)
    if added := [each.name for each in new_files if known.isdisjoint({each.sha256, each.name})]:
        changes.append(f"These recordings are new: {_names(added)}.")
    if {each.prior for each in _provenances(earlier)} != {each.prior for each in _provenances(now)}:
        changes.append("The prior is another.")
    old_versions = _versions_of(earlier)
    updated = [
        f"{name} was {old_versions[name]} and is {version}"
        for name, version in _versions_of(now).items()
        if old_versions.get(name, version) != version
    ]
    if updated:
        changes.append(f"The software has changed: {listing(updated)}.")
    return changes


def has_same_scores(earlier: Evaluation, now: Evaluation) -> bool:
    """Return whether two runs gave every trial the same label, and counted the same commands and answers."""

    def scores(evaluation: Evaluation) -> list[Any]:
        return [(each.recipe, each.truths, each.labels, each.online, each.ask) for each in evaluation.results]

    return scores(earlier) == scores(now)


def _names(names: list[str]) -> str:
    return listing(dict.fromkeys(names))


def _provenances(evaluation: Evaluation) -> list[Provenance]:
    return [result.provenance for result in evaluation.results if result.provenance]


def _files_of(evaluation: Evaluation) -> list[FileUsed]:
    return [file for each in _provenances(evaluation) for file in (*each.files, *each.idle)]


def _versions_of(evaluation: Evaluation) -> dict[str, str]:
    return {name: version for each in _provenances(evaluation) for name, version in each.versions.items()}
