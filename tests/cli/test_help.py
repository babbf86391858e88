"""--help is complete, grouped under headings and instant, and its examples are valid."""

import shlex
import subprocess
import sys

import pytest
from typer.main import get_command

from rolandic.cli import app
from tests.packaging.test_shell_commands import is_portable

COMMANDS = get_command(app).commands
# The help of these commands lists the recipes, which needs scikit-learn.
WITH_RECIPES = {"train", "evaluate", "calibrate"}
MOST_OPTIONS_UNDER_A_HEADING = 10
PRINT_HELP_THEN_MODULES = """
import sys
from rolandic.cli import app
for arguments in [[], *([name] for name in sys.argv[1:])]:
    app([*arguments, "--help"], standalone_mode=False)
print(*sys.modules)
"""


def sections_of(help_text):
    """Return the lines under each heading of a help text, by heading."""
    sections = {}
    for paragraph in help_text.split("\n\n"):
        heading, *lines = paragraph.splitlines()
        if heading.endswith(":") and not heading.startswith(" "):
            sections[heading.removesuffix(":")] = lines
    return sections


@pytest.mark.parametrize("columns", [60, 80])
def test_no_summary_is_cut_off(cli, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    text = cli("--help").out
    unwrapped = " ".join(text.split())
    for name, command in COMMANDS.items():
        summary = command.help.split("\n\n")[0]
        assert summary.endswith(".")
        assert f" {name} {summary} " in unwrapped
    assert max(map(len, text.splitlines())) <= columns


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_parse_in_any_shell(cli, name):
    lines = sections_of(cli(name, "--help").out)["Examples"]
    examples = [line.strip() for line in lines if not line.endswith(":")]
    assert examples
    for example in examples:
        assert is_portable(example)
        program, command, *arguments = shlex.split(example)
        assert (program, command) == ("rolandic", name)
        # This parses and checks the arguments, and raises on a mistake, without running the command.
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_is_listed_once_in_a_short_list(cli, name):
    sections = sections_of(cli(name, "--help").out)
    listed = []
    for heading, lines in sections.items():
        first_flags = [line.split()[0].rstrip(",") for line in lines if line.startswith("  -")]
        assert len(first_flags) <= MOST_OPTIONS_UNDER_A_HEADING, heading
        listed.extend(first_flags)
    options = [parameter for parameter in COMMANDS[name].params if parameter.param_type_name == "option"]
    assert sorted(listed) == sorted(["-h", *(option.opts[0] for option in options)])
    assert ("Recipes" in sections) == (name in WITH_RECIPES)


def test_help_loads_no_heavy_library():
    names = sorted(COMMANDS.keys() - WITH_RECIPES)
    command = [sys.executable, "-c", PRINT_HELP_THEN_MODULES, *names]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert output.count("Usage: ") == 1 + len(names)
    loaded = set(output.splitlines()[-1].split())
    assert "typer" in loaded
    assert not {"numpy", "pylsl", "aiohttp"} & loaded
