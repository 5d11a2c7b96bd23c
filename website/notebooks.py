"""MkDocs hook: each notebook becomes a page, with its outputs.

The repository holds no outputs. Each run is kept in `build/notebooks`, so the site reuses those of the tests.
"""

import hashlib
import html
import logging
import os
import shutil
import tempfile
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
KEPT_RUNS = ROOT / "build/notebooks"

_FORMAT_VERSION = 4
_CELL_TIMEOUT_SECONDS = 600
_INLINE_PLOTS = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}

_log = logging.getLogger("mkdocs.hooks.notebooks")


class _MarkdownPage(File):
    """Its content is Markdown, whatever its name ends in."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {f"notebooks/{path.name}": as_markdown(kept_or_run(path)) for path in NOTEBOOKS}
    pages["notebooks"] = _folder_page(pages)
    for path, markdown in pages.items():
        files.append(_MarkdownPage.generated(config, path, content=markdown))
    return files


def run(path: Path) -> NotebookNode:
    """The notebook with its outputs, from a run in an empty folder beside a copy of the examples."""
    notebook = nbformat.read(path, _FORMAT_VERSION)
    notebook.metadata.inputs_digest = _inputs_digest(path)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder) / "examples")
        client = NotebookClient(notebook, timeout=_CELL_TIMEOUT_SECONDS, kernel_name="python3", coalesce_streams=True)
        client.execute(cwd=folder, env=os.environ | _INLINE_PLOTS)
    KEPT_RUNS.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, KEPT_RUNS / path.name)
    return notebook


def kept_or_run(path: Path) -> NotebookNode:
    """The last run, unless the notebook, the library or the examples have changed since."""
    kept = KEPT_RUNS / path.name
    if kept.exists():
        notebook = nbformat.read(kept, _FORMAT_VERSION)
        if notebook.metadata.inputs_digest == _inputs_digest(path):
            return notebook
    _log.info("Running %s", path.name)
    return run(path)


def _inputs_digest(path: Path) -> str:
    inputs = [path, *sorted(ROOT.glob("majax/**/*.py")), *sorted(ROOT.glob("examples/*.*"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in inputs)).hexdigest()


def as_markdown(notebook: NotebookNode) -> str:
    blocks = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            blocks.append(f"```python\n{cell.source}\n```")
            blocks.extend(map(_output_block, cell.outputs))
        else:
            blocks.append(cell.source)
    return "\n\n".join(blocks)


def _output_block(output: NotebookNode) -> str:
    if output.output_type == "stream":
        return _text_block(output.text)
    if "image/png" in output.data:
        return f'<p><img alt="The plot of the code above" src="data:image/png;base64,{output.data["image/png"]}"></p>'
    if "text/latex" in output.data:
        return f"$$\n{output.data['text/latex'].strip('$')}\n$$"
    return _text_block(output.data["text/plain"])


def _text_block(text: str) -> str:
    return f'<pre class="output"><samp>{html.escape(text.rstrip())}</samp></pre>'


def _folder_page(pages: dict[str, str]) -> str:
    """Where a link to the folder leads."""
    lines = ["# All notebooks", "", "To run one, open its file in Jupyter.", "", "| Notebook | File |", "|---|---|"]
    for path, markdown in pages.items():
        title = markdown.splitlines()[0].lstrip("# ")
        lines.append(f"| [{title}]({path}) | `{path}` |")
    return "\n".join(lines)
