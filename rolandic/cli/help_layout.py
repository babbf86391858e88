"""Lays out --help: commands and options under headings, then the recipes, then examples.

Typer itself prints headings only through Rich, which is slow to import and draws boxes. The classes here read the
same setting, ``rich_help_panel``, and print plain text. Their contexts and formatters are typed as Any, because Typer
keeps those classes in a private package.
"""

from enum import StrEnum
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Heading(StrEnum):
    """The headings in a command's help, in the order in which they are printed."""

    ARGUMENTS = "Arguments"
    GENERAL = "Options"
    QUESTION = "The question"
    CUES = "Cues and timing"
    EVALUATION = "What to compare"
    RESULTS = "Results"
    COMPUTING = "Computing"
    PLAYBACK = "Playback"
    SIMULATION = "Simulated headset"
    KEYS = "Key presses"
    STREAM = "Live stream"
    DATASET = "Datasets and BIDS folders"
    SOURCE = "Classes and channels"
    FILES = "Reading files"
    TRAINING = "Training"
    PREPROCESSING = "Preprocessing"
    COMMANDS = "Commands and their threshold"
    LEARNING = "Learning while serving"
    PUBLISHING = "Publishing"
    MONITORING = "Logs and monitoring"
    FAULTS = "Faults to inject"
    BOARD = "BrainFlow board"
    BOARD_CONNECTION = "Connection to the board"
    PAGE = "Web page"
    BROKER = "MQTT broker"


class GroupedCommands(TyperGroup):
    """The top-level command. Its help lists the commands under headings, and never shortens a summary."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write each command with the first paragraph of its docstring, under its heading."""
        # Padding the names lines the summaries up across all headings.
        name_width = max(map(len, self.commands))
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            summary = (command.help or "").split("\n\n")[0]
            sections.setdefault(heading, []).append((name.ljust(name_width), summary))
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


class GroupedOptions(TyperCommand):
    """A command whose help lists the options under headings, and ends with the examples in its ``epilog``."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments and options under their headings."""
        sections: dict[Heading, list[tuple[str, str]]] = {heading: [] for heading in Heading}
        for parameter in self.get_params(ctx):
            row = parameter.get_help_record(ctx)
            if row:
                sections[_heading_of(parameter)].append(row)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading.value):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Write the recipes if the command takes one, and then the examples."""
        if any("--recipe" in parameter.opts for parameter in self.params):
            _write_recipes(formatter)
        with formatter.section("Examples"):
            # The lines are not wrapped, so that a command can be copied whole.
            indent = " " * formatter.current_indent
            for line in (self.epilog or "").splitlines():
                formatter.write(f"{indent}{line}\n")


def describe_examples(examples: dict[str, str]) -> str:
    """Return the epilog for these examples, which map a purpose to the command line that serves it."""
    return "\n".join(f"{purpose}:\n  {command_line}" for purpose, command_line in examples.items())


def _heading_of(parameter: Any) -> Heading:
    if parameter.param_type_name == "argument":
        return Heading.ARGUMENTS
    return Heading(getattr(parameter, "rich_help_panel", None) or Heading.GENERAL)


def _write_recipes(formatter: Any) -> None:
    """Write the table of recipes. It loads scikit-learn, so it is imported only when this help is asked for."""
    from rolandic.models.recipes.table import families

    with formatter.section("Recipes"):
        formatter.write_dl([(", ".join(family.recipes), family.summary) for family in families()])
