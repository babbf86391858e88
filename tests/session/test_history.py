"""Tests reading the results of practice sessions, however an editor or a script has saved them."""

import json

import msgspec
import pytest

from rolandic.session.practice.history import History, Result

RESULT = Result("2026-01-01T10:00:00", ("left", "füße"), ("left",), "2026-01-01", False, 12, 9, 1, 0, 40.5, None)
TEXT = json.dumps(msgspec.to_builtins(RESULT), ensure_ascii=False)


@pytest.mark.parametrize(
    "content", [TEXT.encode("utf-8-sig"), TEXT.encode("utf-16"), TEXT.replace(": 12,", ": 12.0,").encode()]
)
def test_a_result_that_was_saved_again_loads(tmp_path, content):
    (tmp_path / "session-001.json").write_bytes(content)
    assert list(History(tmp_path).sessions(simulated=False).values()) == [RESULT]


def test_a_count_that_is_not_whole_is_left_out_with_a_warning(tmp_path, caplog):
    (tmp_path / "session-001.json").write_text(TEXT.replace(": 12,", ": 12.5,"), "utf-8")
    assert History(tmp_path).sessions(simulated=False) == {} and "session-001.json is left out" in caplog.text
