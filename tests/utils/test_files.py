"""Choosing a file name that overwrites nothing."""

from rolandic.utils.files import next_free_path


def test_a_free_name_is_kept_and_no_file_is_made(tmp_path):
    assert next_free_path(tmp_path / "me.rolandic") == tmp_path / "me.rolandic"
    assert list(tmp_path.iterdir()) == []


def test_a_taken_name_gets_the_first_free_number_from_two_on(tmp_path):
    path = tmp_path / "me.rolandic"
    path.touch()
    assert next_free_path(path) == tmp_path / "me-2.rolandic"

    (tmp_path / "me-2.rolandic").mkdir()
    (tmp_path / "me-4.rolandic").touch()
    assert next_free_path(path) == tmp_path / "me-3.rolandic"


def test_a_series_with_a_first_number_leaves_out_the_plain_name(tmp_path):
    path = tmp_path / "run.xdf"
    assert next_free_path(path, first_number=0) == tmp_path / "run-0.xdf"

    (tmp_path / "run-01.xdf").touch()
    assert next_free_path(path, first_number=1, digits=2) == tmp_path / "run-02.xdf"


def test_the_caller_can_say_which_names_are_taken(tmp_path):
    reserved = {tmp_path / "me.rolandic", tmp_path / "me-2.rolandic"}
    found = next_free_path(tmp_path / "me.rolandic", is_taken=lambda path: path in reserved)
    assert found == tmp_path / "me-3.rolandic"
