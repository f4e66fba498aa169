"""The manual against the product."""

import re

import pytest
import typer.main

from docs.generate import DOCS, configuration, regenerated
from service.cli.app import COMMANDS, build

README = DOCS.parent / "README.md"
PAGES = {path: path.read_text(encoding="utf-8") for path in (README, *sorted(DOCS.glob("*.md")))}


def sections(page):
    """Gives the text under each heading, by its anchor. An anchor has no punctuation, and has hyphens for spaces."""
    _, *parts = re.split(r"^#+ (.*)$", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    anchors = (re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in parts[::2])
    return dict(zip(anchors, parts[1::2], strict=True))


def numbers(text):
    return re.findall(r"\d+(?:\.\d+)?", re.sub(r"(?<=\d),(?=\d{3})", "", text))


def is_rounded_from(figure, number):
    """The README may round a page's number, and may give it in millions."""
    decimals = len(figure.partition(".")[2])
    return any(f"{float(number) / unit:.{decimals}f}" == figure for unit in (1, 1e6))


def rows_of_figures():
    table = [line for line in sections(README)["figures"].splitlines() if line.startswith("|")]
    for row in table[2:]:
        yield pytest.param(row, id=re.sub(r"\W+", " ", row.partition("]")[0]).strip())


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_what_is_generated_is_current_and_links_lead_somewhere(path):
    assert regenerated(PAGES[path]) == PAGES[path], "run `make docs`"
    for target, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?[ )]", PAGES[path]):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if heading:
            assert heading in sections(linked)


@pytest.mark.parametrize("row", list(rows_of_figures()))
def test_each_figure_of_the_readme_is_on_the_page_that_it_links_to(row):
    """The link's title quotes words from the page's rows that hold the figures, with "; " between rows."""
    subject, figures = row.strip("| ").split("|", 1)
    link = re.search(r'\]\(([\w./-]+)#([\w-]+) "(.+?)"\)', subject)
    assert link, 'link the figure as [text](docs/page.md#section "words of its row")'
    page, anchor, title = link.groups()
    lines, on_the_page = sections(README.parent / page)[anchor].splitlines(), []
    for words in title.split("; "):
        quoted = [line for line in lines if line.startswith("|") and words in line]
        assert len(quoted) == 1, f'exactly one row of {page}#{anchor} must have the words "{words}"'
        on_the_page += numbers(quoted[0].split("|", 2)[2])
    assert numbers(figures)
    assert [it for it in numbers(figures) if not any(is_rounded_from(it, number) for number in on_the_page)] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/([\w.-]+)\)", sections(README)["manual"], re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))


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
