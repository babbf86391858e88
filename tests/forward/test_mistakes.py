"""Flags of `forward` that cannot work are refused at the start, with their remedy."""

import pytest

from tests.support.processes import ROLANDIC, Child

pytestmark = pytest.mark.xdist_group("forward mistakes")

# If a mistake were overlooked, this address would be refused next, so nothing can connect.
UNUSABLE_BROKER = ("--broker", "mqtt://127.0.0.1:none")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "nothing to forward"),
        (["--keys", "left"], "Give each command one key"),
        (["--keys", "left="], "Give each command one key"),
        (["--keys", ","], "Give each command one key"),
        (["--keys", "left=a, left =b"], "Give each command one key"),
        (["--osc", "9000"], "a host and a port"),
    ],
)
def test_mistakes_name_their_remedy(cli, flags, words):
    assert words in cli("forward", *flags, *UNUSABLE_BROKER, code=2).err


@pytest.mark.needs("Xvfb", "pynput")
@pytest.mark.parametrize(
    ("flags", "has_display", "words"),
    [
        (["--keys", "left=Lft"], True, "knows no key 'Lft'"),
        (["--keys", "left=F8", "--pause-key", "f8"], True, "another --pause-key"),
        (["--keys", "left=Left"], False, "no X display"),
    ],
)
def test_mistakes_about_keys_name_their_remedy(shared_desktop, flags, has_display, words):
    """These need a process of their own, because pynput connects to the display once, when it is imported."""
    env = shared_desktop.env if has_display else {"DISPLAY": ""}
    with Child(*ROLANDIC, "forward", *flags, *UNUSABLE_BROKER, env=env) as child:
        assert child.process.wait(30) == 2
        assert words in child.output
