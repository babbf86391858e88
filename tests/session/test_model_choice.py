"""Where a calibration's models go, while an earlier one exists and after it has been replaced."""

from rolandic.session.model_choice import ModelChoice


def test_a_first_model_needs_no_choice(model, tmp_path):
    remembered = []
    choice = ModelChoice(tmp_path / "me.rolandic", lambda: remembered.append(True))
    choice.save(model)
    choice.save(model)
    assert [path.name for path in tmp_path.iterdir()] == ["me.rolandic"]
    assert remembered and not choice.is_open


def test_neither_an_earlier_model_nor_a_chosen_one_is_replaced_unasked(model, csp_model, tmp_path):
    output = tmp_path / "me.rolandic"
    output.write_text("earlier")
    remembered = []
    choice = ModelChoice(output, lambda: remembered.append(True))
    choice.save(model)
    assert (output.read_text(), remembered, choice.is_open) == ("earlier", [], True)

    choice.adopt()
    chosen = output.read_bytes()
    assert (choice.backup.read_text(), remembered) == ("earlier", [True])
    choice.save(csp_model)
    assert (output.read_bytes(), choice.path.name, choice.is_open) == (chosen, "me-new.rolandic", True)
