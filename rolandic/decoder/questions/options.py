"""Checks a question's options and limits, and gives each option its action. The service and its clients share this."""

from collections.abc import Iterable, Mapping
from numbers import Real

from rolandic.errors import SettingsError

MOST_OPTIONS = 8
LONGEST_OPTION = 100
YES_AND_NO = ("yes", "no")
DEFAULT_ERROR = 0.05
#: With a larger error, next to no evidence would make a single option sure enough.
LARGEST_ERROR = 0.3
DEFAULT_TIMEOUT_S = 60.0
LONGEST_TIMEOUT_S = 3600.0


def checked_options(options: Iterable[str]) -> tuple[str, ...]:
    """Return the options as a tuple, or raise a `SettingsError` if a person could not choose among them."""
    remedy = f"Give a list of 1 to {MOST_OPTIONS} different options, such as yes and no."
    if isinstance(options, str | bytes) or not isinstance(options, Iterable):
        raise SettingsError("The options of a question are not a list.", remedy)
    given = tuple(options)
    if not 1 <= len(given) <= MOST_OPTIONS:
        raise SettingsError(f"The question has {len(given)} options.", remedy)
    for option in given:
        if not isinstance(option, str) or not option.strip():
            raise SettingsError(f"The option {option!r} is empty, or is not text.", remedy)
        if len(option) > LONGEST_OPTION:
            raise SettingsError(f"An option has {len(option)} characters.", f"Shorten it to {LONGEST_OPTION} or fewer.")
    if len(set(map(_as_heard, given))) < len(given):
        raise SettingsError("Two options of the question read the same.", remedy)
    return given


def check_limits(error: float, timeout_s: float) -> None:
    """Raise a `SettingsError` unless a question can have this error and this timeout."""
    if not (isinstance(error, Real) and 0 < error <= LARGEST_ERROR):
        raise SettingsError(
            f"A question cannot have the error {error!r}.",
            f"Give a share above 0 and up to {LARGEST_ERROR:g}, such as {DEFAULT_ERROR:g}.",
        )
    if not (isinstance(timeout_s, Real) and 0 < timeout_s <= LONGEST_TIMEOUT_S):
        raise SettingsError(
            f"A question cannot have the timeout {timeout_s!r}.",
            f"Give seconds above 0 and up to {LONGEST_TIMEOUT_S:g}, such as {DEFAULT_TIMEOUT_S:g}.",
        )


def assign_actions(options: tuple[str, ...], movements: Mapping[str, str]) -> dict[str, str]:
    """Return the action of each option. ``movements`` maps each action that questions may use to its movement.

    An option that is named like an action or its movement gets that action, so that "left" is never answered with the
    right hand. The others get, in their order, whichever action has the fewest options so far.
    """
    actions_by_name = {_as_heard(movement): action for action, movement in movements.items()}
    actions_by_name |= {_as_heard(action): action for action in movements}
    assigned = {each: actions_by_name[_as_heard(each)] for each in options if _as_heard(each) in actions_by_name}
    for option in options:
        if option not in assigned:
            assigned[option] = min(movements, key=list(assigned.values()).count)
    return {option: assigned[option] for option in options}


def _as_heard(text: str) -> str:
    """Return a text without the differences that speech would lose: its case and its spacing."""
    return " ".join(text.split()).casefold()
