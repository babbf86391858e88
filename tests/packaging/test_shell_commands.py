"""Tests that the manual's commands mean the same in bash, PowerShell and cmd.

This holds for every block marked `sh`. A block that is for one shell is marked `bash` or `powershell`.
"""

import re

import pytest

from tests.packaging.test_docs import PAGES, ROOT

README = ROOT / "README.md"

# A comma is safe: PowerShell reads it as a list separator only for its own commands, and not for a program.
PLAIN_CHARACTER = r"[\w.,:/=+*-]"
# PowerShell and bash read $ and ` inside double quotes too, and cmd reads % and !.
QUOTED_TEXT = r'"[^"$`%!]*"'
PROGRAM = r"[\w./-]+"


def is_portable(command):
    """Return whether the command is a program and its arguments, with no syntax that only some shells know."""
    return bool(re.fullmatch(rf"{PROGRAM}( +({PLAIN_CHARACTER}|{QUOTED_TEXT})+)* *", command))


def commands_in_blocks(text, languages="sh"):
    """Return the lines of a page's code blocks. ``languages`` is a pattern for the blocks' language."""
    blocks = re.findall(rf"^```(?:{languages})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [line for block in blocks for line in block.splitlines() if line]


def test_every_command_of_the_readme_works_in_each_shell():
    in_blocks = commands_in_blocks(PAGES[README], languages=r"\w+")
    inline = re.findall(r"`((?:pip|python|rolandic|make) [^`]+)`", PAGES[README])
    assert in_blocks and inline
    assert [command for command in in_blocks + inline if not is_portable(command)] == []


def test_the_commands_of_the_other_pages_work_in_each_shell_without_their_comments():
    lines = [line for text in PAGES.values() for line in commands_in_blocks(text)]
    commands = [re.sub(r"(^| )#.*", "", line) for line in lines]
    assert commands
    assert [command for command in commands if command and not is_portable(command)] == []


@pytest.mark.parametrize(
    "command",
    [
        "rolandic replay --headset &",
        "rolandic demo  # in cmd, these words are arguments",
        "mosquitto_sub -t 'rolandic/+/command'",
        "rolandic train a.edf && rolandic serve a.rolandic",
        "ROLANDIC_ID=me rolandic serve me.rolandic",
        'rolandic serve "$MODEL"',
        "rolandic train run1.edf \\",
    ],
)
def test_what_only_some_shells_know_is_refused(command):
    assert not is_portable(command)
