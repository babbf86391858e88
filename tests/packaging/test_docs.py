"""Tests that the README and the manual agree with the product: links, options, settings and example files."""

import re
import tomllib
from dataclasses import fields
from pathlib import Path

import typer.main
import yaml

from rolandic.cli import app, run
from rolandic.cli.remembered import recall
from rolandic.models.recipes.table import choose_recipe, recipe_names
from rolandic.models.settings import Settings
from rolandic.replay.faults import Faults
from rolandic.service.config import make_config

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}

LONG_OPTION = r"(?<![\w-])--[a-z][a-z-]*"


def page_text(name):
    """Return the text of the manual's page of that name."""
    return PAGES[ROOT / f"docs/{name}.md"]


def first_block(name, language):
    """Return the first code block in that language on a page of the manual."""
    return re.search(rf"```{language}\n(.*?)```", page_text(name), re.DOTALL)[1]


def anchors_in(page):
    """Return the anchors that GitHub makes from a page's headings."""
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def options_by_command():
    """Return the option names that each `rolandic` command accepts."""
    options = {}
    for name, command in typer.main.get_command(app).commands.items():
        options[name] = {"--help"}
        for parameter in command.params:
            options[name].update(parameter.opts, parameter.secondary_opts)
    return options


def test_links_lead_somewhere():
    # A colon marks an address on the web, and an empty target is a link within the page.
    links = [(page, *link) for page, text in PAGES.items() for link in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text)]
    assert len(links) > 20
    for page, target, anchor in links:
        linked = page.parent / target if target else page
        assert linked.exists(), f"{page.name}: {target}"
        if anchor:
            assert anchor in anchors_in(linked), f"{page.name}: {target}#{anchor}"


def test_the_readme_links_to_every_page():
    readme = PAGES[ROOT / "README.md"]
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


def test_each_example_uses_only_options_of_its_command():
    options = options_by_command()
    examples = re.findall(r"(?:^|`)rolandic ([a-z]+) ([^`#\n]*)", "\n".join(PAGES.values()), re.MULTILINE)
    assert len(examples) > 20
    for command, arguments in examples:
        assert set(re.findall(LONG_OPTION, arguments)) <= options[command], f"rolandic {command} {arguments}"


def test_every_option_that_the_text_names_exists():
    known = set().union(*options_by_command().values())
    # Only code spans that start with an option count. In the others, it may belong to another program.
    spans = re.findall(r"`(--[^`\n]+)`", "\n".join(PAGES.values()))
    named = set(re.findall(LONG_OPTION, " ".join(spans)))
    assert len(named) > 20
    assert named - known == set()


def test_operation_names_every_fault_that_replay_can_inject():
    # The seed is a field too, but it only makes the faults repeatable.
    faults = [field.name for field in fields(Faults) if field.name != "seed"]
    options = {"--" + re.sub(r"_(s|uv)$", "", name).replace("_", "-") for name in faults}
    assert options <= options_by_command()["replay"]
    assert [option for option in options if f"`{option}`" not in page_text("operation")] == []


def test_every_recipe_and_setting_is_described():
    settings = [name for name in Settings.__struct_fields__ if name != "recipe"]
    assert [name for name in (*recipe_names(), *settings) if f"`{name}`" not in page_text("models")] == []


def test_the_example_configs_load(tmp_path):
    settings = tomllib.loads(first_block("models", "toml"))
    assert choose_recipe(settings).name == "fbcsp-lda"

    service_file = tmp_path / "lab.toml"
    service_file.write_text(first_block("operation", "toml"))
    assert len(make_config({}, service_file).decoder) == 2

    run_file = tmp_path / "me.run.toml"
    run_file.write_text(first_block("daily", "toml"))
    assert recall(run_file, run.OPTION_GROUPS)["hold"] is True


def test_the_home_assistant_recipe_is_an_entry_of_automations_yaml():
    (automation,) = yaml.safe_load(first_block("subscribing", "yaml"))
    assert automation.keys() == {"id", "alias", "triggers", "actions"}


def test_the_architecture_shows_the_packages_as_they_are():
    tree = re.search(r"```\n(rolandic/\n.*?)```", page_text("architecture"), re.DOTALL)[1]
    shown = set()
    parents = []
    for indent, name in re.findall(r"^( *)(\w+)/", tree, re.MULTILINE):
        parents = [*parents[: len(indent) // 2], name]
        shown.add(ROOT.joinpath(*parents))
    assert shown == {path.parent for path in ROOT.glob("rolandic/**/__init__.py")}
