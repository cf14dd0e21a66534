"""The manual's links lead somewhere, the code that it names exists, and its index is complete."""

import ast
import re
from pathlib import Path

import pytest

from speechkit.cli.main import tool_names

ROOT = Path(__file__).resolve().parents[1]
INDEX = ROOT / "docs/README.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("recipes/**/*.md"))]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    """The text of a page without its code blocks."""
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """Yield the text, the file and the anchor of each relative link."""
    for text, target in re.findall(r"\[([^\[\]]*)\]\(([^()\s]+)\)", prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield text, (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """The anchors that GitHub gives to the headings of a page."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def definitions(scope):
    """Yield the functions and classes of a module's syntax tree, and the methods as `Class.method`."""
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        if isinstance(node, ast.ClassDef):
            yield from (f"{node.name}.{name}" for name in definitions(node))


@each_page
def test_every_link_and_anchor_resolves(page):
    broken = [
        (text, str(file), anchor)
        for text, file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


@each_page
def test_the_code_that_a_link_names_is_defined_in_the_linked_file(page):
    missing = [
        (text, str(file))
        for text, file, _ in links(page)
        if file.suffix == ".py"
        and text.startswith("`")
        and text.strip("`") not in {file.name, *definitions(ast.parse(file.read_text("utf-8")))}
    ]
    assert not missing


def test_every_page_is_in_the_index():
    assert set(ROOT.glob("docs/**/*.md")) - {file for _, file, _ in links(INDEX)} == {INDEX}


def test_every_recipe_is_in_the_list_of_recipes():
    listed = {file for _, file, _ in links(ROOT / "docs/start/recipes.md")}
    assert {script.with_name("README.md") for script in ROOT.glob("recipes/*/run.sh")} <= listed


def test_the_reference_lists_every_tool_and_no_other():
    rows = re.findall(r"^\|.*", prose(ROOT / "docs/reference/tools.md"), re.MULTILINE)
    assert sorted(re.findall(r"`([^`]+)`", "".join(rows))) == sorted(tool_names())


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/papers/*.md")), ids=lambda page: page.stem)
def test_the_page_of_a_paper_gives_a_verdict_and_names_its_code(page):
    assert "**Verdict.**" in prose(page)
    assert any(file.suffix == ".py" for _, file, _ in links(page))
