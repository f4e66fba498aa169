"""The manual against the product."""

import re

import pytest
import typer.main

from docs.generate import DOCS, configuration, regenerated
from service.cli.app import COMMANDS, build

PAGES = {path: path.read_text(encoding="utf-8") for path in (DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")))}


def anchors(page):
    """A heading's anchor has no punctuation, and has hyphens for its spaces."""
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8").lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_what_is_generated_is_current_and_links_lead_somewhere(path):
    assert regenerated(PAGES[path]) == PAGES[path], "run `make docs`"
    for target, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", PAGES[path]):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if heading:
            assert heading in anchors(linked)


def test_every_setting_is_explained():
    assert re.findall(r"^\| (`\w+`) \|.*\|  \|$", configuration(), re.MULTILINE) == []


def test_every_command_is_shown_and_with_options_that_exist():
    commands, shown = typer.main.get_command(build()).commands, set()
    for text in PAGES.values():
        for name, rest in re.findall(r"(?:^|`|bin/)farpoint ([a-z]+)\b([^`#\n]*)", text, re.MULTILINE):
            shown.add(name)
            known = {option for parameter in commands[name].params for option in parameter.opts}
            assert set(re.findall(r"--[a-z-]+", rest)) - known - {"--help"} == set(), name
    assert shown == set(COMMANDS)


@pytest.mark.parametrize("page", ["architecture.md", "equations.md"])
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:controllers|models|service|tests)/[\w./]*)`", PAGES[DOCS / page])
    assert len(named) > 30
    assert [name for name in named if not (DOCS.parent / name).exists()] == []
