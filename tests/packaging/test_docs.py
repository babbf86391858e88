import re
import tomllib
from pathlib import Path

import yaml

from rolandic.models.recipes.table import choose_recipe, recipe_names
from rolandic.models.settings import Settings
from rolandic.service.config import make_config

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def test_links_lead_somewhere():
    links = [(page, *each) for page, text in PAGES.items() for each in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", text)]
    assert len(links) > 20
    for page, target, anchor in links:
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [each.lower().replace(" ", "-") for each in headings], target


def test_the_fault_table_names_tests_that_exist():
    named = set(re.findall(r"`(test_\w+)`", PAGES[ROOT / "docs/operation.md"]))
    written = {name for path in ROOT.glob("tests/**/*.py") for name in re.findall(r"def (test_\w+)", path.read_text())}
    assert named and not named - written


def test_every_recipe_and_setting_is_described():
    page = PAGES[ROOT / "docs/models.md"]
    assert [name for name in (*recipe_names(), *Settings.__struct_fields__[1:]) if f"`{name}`" not in page] == []


def test_the_example_configs_load(tmp_path):
    settings, service = (
        re.search(r"```toml\n(.*?)```", PAGES[ROOT / f"docs/{name}.md"], re.DOTALL)[1]
        for name in ("models", "operation")
    )
    (path := tmp_path / "lab.toml").write_text(service)
    assert choose_recipe(tomllib.loads(settings)).name == "fbcsp-lda"
    assert len(make_config({}, path).decoder) == 2


def test_the_home_assistant_recipe_is_an_entry_of_automations_yaml():
    (automation,) = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGES[ROOT / "docs/subscribing.md"], re.DOTALL)[1])
    assert automation.keys() == {"id", "alias", "triggers", "actions"}
