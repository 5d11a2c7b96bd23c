"""Every example in the README, the docs and the notebooks runs."""

import ast
import re
import shlex
import shutil

import nbformat
import pytest

import majax
from majax.cli import main
from tests.shared import ROOT
from website import notebooks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SET_UP_PAGE = ROOT / "docs/surrogates.md"
SET_UP_LINK = "(surrogates.md#set-up)"  # a page with this link continues from that page's first example


def examples(page):
    """(language, code) of each Python block and each `majax` command."""
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            yield language, block
        else:
            yield from (
                (language, line) for line in block.replace("\\\n", " ").splitlines() if line.startswith("majax ")
            )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_examples_run(page, folder):
    namespace = {"__name__": "example"}
    if SET_UP_LINK in page.read_text():
        _, set_up = next(examples(SET_UP_PAGE))
        exec(compile(set_up, SET_UP_PAGE.name, "exec"), namespace)
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            assert main(shlex.split(code, comments=True)[1:]) == 0, code


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_messages_of_the_troubleshooting_page_exist():
    sources = (ast.parse(path.read_text()) for path in (ROOT / "majax").rglob("*.py"))
    texts = "\n".join(str(node.value) for tree in sources for node in ast.walk(tree) if isinstance(node, ast.Constant))
    quoted = re.findall(r"^\| `(.+?)` \|", (ROOT / "docs/troubleshooting.md").read_text(), re.M)
    assert quoted
    assert [message for message in quoted if message not in texts] == []


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
    api = (ROOT / "docs/api.md").read_text()
    assert [name for name in majax.__all__ if not re.search(rf"`{name}\b", api)] == []


def test_the_navigation_lists_every_page_and_notebook():
    listed = (ROOT / "mkdocs.yml").read_text().split()
    assert [path.name for path in PAGES + notebooks.NOTEBOOKS if path.relative_to(ROOT).as_posix() not in listed] == []


@pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.name)
def test_notebook_runs(path):
    notebook = notebooks.run(path)
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))


def test_the_site_runs_a_notebook_again_only_once_it_has_changed(tmp_path, monkeypatch):
    runs = []
    monkeypatch.setattr(notebooks, "KEPT_RUNS", tmp_path / "kept")
    monkeypatch.setattr(notebooks.NotebookClient, "execute", lambda client, **_: runs.append(client.nb.cells[0].source))
    path = tmp_path / "notebook.ipynb"
    for source in ("first", "first", "second"):
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source, id="cell")]), path)
        assert notebooks.kept_or_run(path).cells[0].source == source
    assert runs == ["first", "second"]
