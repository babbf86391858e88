"""Lets commands share groups of options, each written once as a dataclass.

Typer makes one option of each parameter of a function. Here a parameter may also be a dataclass, whose fields are
options or further dataclasses. A name may occur only once among all the fields of a command.
"""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer sees the fields of its dataclasses, and the command receives the dataclasses."""

    @wraps(command)
    def run(**values: Any) -> None:
        _call(command, values)

    parameters = _flatten(command)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _is_group(parameter: inspect.Parameter) -> bool:
    return is_dataclass(parameter.annotation)


def _flatten(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return the parameters of a function or a dataclass, with each group replaced by its fields."""
    flat = []
    for parameter in inspect.signature(function).parameters.values():
        if _is_group(parameter):
            flat.extend(_flatten(parameter.annotation))
        else:
            # Only among keyword-only parameters may a required one follow one with a default.
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
    return flat


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    """Call a function or a dataclass with the values that it takes, and build its groups from theirs."""
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        arguments[name] = _call(parameter.annotation, values) if _is_group(parameter) else values[name]
    return function(**arguments)
