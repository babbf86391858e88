"""`forward` on X11 keyboard layouts, judged by the symbols that a real window receives."""

import signal

import pytest

from tests.forward.forwarding import command, forwarding, holding
from tests.support.processes import ROLANDIC, Child, wait_for

pytestmark = pytest.mark.needs("Xvfb", "pynput")

# Keycodes, named for what the keys are on the layout `us`.
KEY_A = 38
KEY_P = 33
CAPS_LOCK = 66
# With this option, Caps Lock switches between the groups of a layout such as us,ru.
SWITCH_BY_CAPS_LOCK = ("-option", "grp:caps_toggle")
# The keyboard that faked presses come from.
XTEST_DEVICE = ("-device", "5")


def presses(desktop, action):
    """Do something, and return the symbols that it pressed, once all keys have come up again."""
    before = len(desktop.keys)
    action()

    def finished_presses():
        events = desktop.keys[before:]
        pressed = [event[1:] for event in events if event.startswith("+")]
        return pressed if len(events) == 2 * len(pressed) else None

    return wait_for(finished_presses, timeout=30, explain=lambda: desktop.keys)


def commanded(desktop, subscriber, label):
    """Send a command, and return the symbols that `forward` pressed for it."""
    return presses(desktop, lambda: command(subscriber.client, label))


def typed(desktop, *chord):
    """Type a chord as the user, and return the symbols that the window received."""
    return presses(desktop, lambda: desktop.type(*chord))


def slow(*values):
    """Return a case that only the full suite runs, because the fast one has another that takes the same path."""
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.xdist_group("refused keys")
@pytest.mark.parametrize(
    ("layout", "flags", "words"),
    [
        slow("us", ["--keys", "left=F13"], "no key for F13"),
        ("us", ["--keys", "left=a,right=ctrl+F13"], "'ctrl+F13': the keyboard layout has no key for F13"),
        slow("ru", ["--keys", "left=a", "--pause-key", "F8"], "no key for a"),
        slow("us", ["--keys", "left=é"], "no key for é"),
        slow("fr", ["--keys", "left=1+&"], "at the same time"),
        slow("us", ["--keys", "left=a", "--pause-key", "F13"], "--pause-key cannot use 'F13'"),
        ("ru", ["--keys", "left=Left"], "Give --pause-key a key that the layout has"),
        ("fr", ["--keys", "left=1", "--pause-key", "shift"], "1 would press shift, which pauses"),
    ],
)
def test_keys_that_cannot_work_are_refused_at_the_start(broker, shared_desktop, layout, flags, words):
    shared_desktop.set_layout(layout)
    with Child(*ROLANDIC, "forward", "--broker", broker.url, *flags, env=shared_desktop.env) as forward:
        wait_for(lambda: forward.process.poll() is not None or "Listening" in forward.output)
        assert forward.process.poll() == 2, forward.output
        assert words in forward.output


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (
            "fr",
            {
                "1": ["Shift_L", "1"],
                "&": ["ampersand"],
                "a": ["a"],
                "é": ["eacute"],
                "@": ["ISO_Level3_Shift", "at"],
                "ctrl+1": ["Control_L", "Shift_L", "1"],
                "shift+1": ["Shift_L", "1"],
            },
        ),
        (
            "us",
            {
                "comma": ["comma"],
                "ctrl+plus": ["Control_L", "Shift_L", "plus"],
                "shift+a": ["Shift_L", "A"],
                "shift+Tab": ["Shift_L", "ISO_Left_Tab"],
                "media_next": ["XF86AudioNext"],
            },
        ),
        slow("de", {"z": ["z"], "alt_gr+q": ["ISO_Level3_Shift", "at"]}),
        slow("ru", {"ф": ["Cyrillic_ef"], "space": ["space"]}),
    ],
)
def test_a_key_gives_its_own_symbol(broker, subscriber, desktop, layout, expected):
    desktop.set_layout(layout)
    keys = ",".join(f"command{index}={key}" for index, key in enumerate(expected))
    with forwarding(broker, desktop, "--keys", keys, "--pause-key", "F8"):
        received = {key: commanded(desktop, subscriber, f"command{index}") for index, key in enumerate(expected)}
    assert received == expected


@pytest.mark.slow
def test_a_locked_shift_is_not_pressed_again(broker, subscriber, desktop):
    desktop.set_layout("fr", "-option", "caps:shiftlock")
    with forwarding(broker, desktop, "--keys", "left=1"):
        assert commanded(desktop, subscriber, "left") == ["Shift_L", "1"]
        typed(desktop, CAPS_LOCK)
        assert commanded(desktop, subscriber, "left") == ["1"]


@pytest.mark.slow
def test_caps_lock_adds_no_shift_to_a_letter(broker, subscriber, desktop):
    typed(desktop, CAPS_LOCK)
    with forwarding(broker, desktop, "--keys", "left=a,right=!"):
        assert commanded(desktop, subscriber, "left") == ["A"]
        assert commanded(desktop, subscriber, "right") == ["Shift_L", "exclam"]


@pytest.mark.slow
def test_the_layout_is_that_of_the_device_that_presses(broker, subscriber, desktop):
    desktop.set_layout(*XTEST_DEVICE, "fr")
    with forwarding(broker, desktop, "--keys", "left=a"):
        assert commanded(desktop, subscriber, "left") == ["a"]


def test_a_key_of_another_group_switches_to_it_and_back(broker, subscriber, desktop):
    desktop.set_layout("us,ru", *SWITCH_BY_CAPS_LOCK)
    with forwarding(broker, desktop, "--keys", "left=a,right=ф,feet=Left"):
        for users_symbol in ("a", "Cyrillic_ef"):
            assert commanded(desktop, subscriber, "left") == ["a"]
            assert commanded(desktop, subscriber, "right") == ["Cyrillic_ef"]
            assert commanded(desktop, subscriber, "left") == ["a"]
            # The window sees this command only after the last one's group has been restored.
            assert commanded(desktop, subscriber, "feet") == ["Left"]
            assert typed(desktop, KEY_A) == [users_symbol]
            typed(desktop, CAPS_LOCK)


def test_a_layout_that_changes_is_followed(broker, subscriber, desktop):
    with forwarding(broker, desktop, "--keys", "left=ctrl+a,right=Right") as forward:
        assert commanded(desktop, subscriber, "left") == ["Control_L", "a"]
        desktop.set_layout("fr")
        assert commanded(desktop, subscriber, "left") == ["Control_L", "a"]
        desktop.set_layout("ru")
        command(subscriber.client, "left")
        forward.wait_for("ctrl+a is not pressed")
        assert commanded(desktop, subscriber, "right") == ["Right"]
        assert len(desktop.keys) == 10


@pytest.mark.slow
def test_a_held_key_comes_up_after_the_layout_has_changed(broker, subscriber, desktop):
    desktop.set_layout("fr")
    with forwarding(broker, desktop, "--keys", "left=ctrl+1", "--hold", "--max-age", "30") as forward:
        with holding(subscriber.client, "left"):
            desktop.wait_for(3)
            desktop.set_layout("us")
            assert forward.stop() == 0
        assert desktop.wait_for(6) == ["+Control_L", "+Shift_L", "+1", "-exclam", "-Shift_L", "-Control_L"]


def test_the_hotkey_works_in_every_group_and_after_a_change_of_layout(broker, desktop):
    desktop.set_layout("ru,us", *SWITCH_BY_CAPS_LOCK)
    with forwarding(broker, desktop, "--keys", "left=Left") as forward:

        def toggles(key, count):
            desktop.type("Control_R", "Alt_L", key)
            wait_for(lambda: forward.output.count("Paused") + forward.output.count("Going on") == count, timeout=30)

        toggles(KEY_P, 1)
        desktop.type(CAPS_LOCK)
        toggles(KEY_P, 2)
        desktop.set_layout("us", "-variant", "dvorak")
        toggles("p", 3)
        desktop.set_layout("ru", "-variant", "")
        toggles(KEY_P, 4)


@pytest.mark.slow
def test_the_keypad_counts_for_the_hotkey(broker, desktop):
    with forwarding(broker, desktop, "--keys", "left=Left", "--pause-key", "plus") as forward:
        desktop.type("KP_Add")
        forward.wait_for("Paused")
        desktop.type("Shift_L", "equal")
        forward.wait_for("Going on")


@pytest.mark.slow
def test_other_keys_do_not_pause(broker, subscriber, desktop):
    desktop.set_layout("us,fr", *SWITCH_BY_CAPS_LOCK)
    typed(desktop, CAPS_LOCK)
    with forwarding(broker, desktop, "--keys", "left=Left", "--pause-key", "ctrl+a") as forward:
        assert typed(desktop, "Control_L", KEY_A) == ["Control_L", "q"]
        assert typed(desktop, "q") == ["a"]
        assert commanded(desktop, subscriber, "left") == ["Left"]
        assert typed(desktop, "Control_L", "q") == ["Control_L", "a"]
        forward.wait_for("Paused")
        assert "Going on" not in forward.output


@pytest.mark.slow
def test_sigterm_ends_it_while_the_display_is_frozen(broker, subscriber, desktop):
    with (
        forwarding(broker, desktop, "--keys", "left=Left", "--hold", "--max-age", "30") as forward,
        holding(subscriber.client, "left"),
    ):
        desktop.wait_for(1)
        desktop.server.process.send_signal(signal.SIGSTOP)
        try:
            assert forward.stop() == 1
        finally:
            desktop.server.process.send_signal(signal.SIGCONT)
        assert "If a key has stayed down" in forward.output


def test_a_display_that_closes_is_an_error_without_a_traceback(broker, subscriber, desktop):
    with forwarding(broker, desktop, "--keys", "left=Left") as forward:
        desktop.server.stop()
        command(subscriber.client, "left")
        assert forward.process.wait(30) == 2
        assert "The X display has closed" in forward.output
