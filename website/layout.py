"""MkDocs hook: the site has the repository's layout, so that one relative link works in both."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE_DOCS = ["README.md", "CONTRIBUTING.md", "website/style.css"]

_TABLE_ROW = re.compile(r"^\|.*", re.MULTILINE)
_CODE_SPAN = re.compile(r"`[^`]*`")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    in_docs = [file for file in files if file.src_dir == config.docs_dir]
    for file in in_docs:
        files.remove(file)
    for path in OUTSIDE_DOCS + [f"docs/{file.src_uri}" for file in in_docs]:
        files.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """In a table's code GitHub needs a backslash before a bar, and Python-Markdown would show it."""

    def without_backslashes(row: re.Match[str]) -> str:
        return _CODE_SPAN.sub(lambda code: code[0].replace(r"\|", "|"), row[0])

    return _TABLE_ROW.sub(without_backslashes, markdown)
