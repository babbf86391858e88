"""Lets commands share groups of options, written once as a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a dataclass parameter as its fields, and put them together again for the command."""

    @wraps(command)
    def run(**values: Any) -> None:
        _call(command, values)

    run.__signature__ = inspect.Signature(_flatten(command))  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in _flatten(command)}
    return run


def _flatten(function: Callable[..., Any]) -> list[inspect.Parameter]:
    flat = []
    for parameter in inspect.signature(function).parameters.values():
        group: Any = parameter.annotation
        flat += (
            _flatten(parameter.annotation) if is_dataclass(group) else [parameter.replace(kind=parameter.KEYWORD_ONLY)]
        )
    return flat


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    parameters = inspect.signature(function).parameters.values()
    groups = {each.name: each.annotation for each in parameters}
    return function(
        **{name: _call(groups[name], values) if is_dataclass(kind) else values[name] for name, kind in groups.items()}
    )
