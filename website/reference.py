"""MkDocs hook: a page for each public function and class, and a list of them for each namespace."""

import inspect
import re
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import majax

_NAVIGATION_SECTION = "Reference"
_NAVIGATION_GROUP = "Functions and classes"
_OVERVIEW = "docs/api.md"
_CODE_OUTSIDE_LINK = re.compile(r"(?<!\[)`(\w+)[^`\n]*`")


class PublicName(NamedTuple):
    namespace: ModuleType
    name: str

    @property
    def member(self) -> Callable[..., object]:
        return getattr(self.namespace, self.name)

    @property
    def full_name(self) -> str:
        return f"{self.namespace.__name__}.{self.name}"

    @property
    def kind(self) -> str:
        return "classes" if inspect.isclass(self.member) else "functions"

    @property
    def page(self) -> str:
        """In a folder for its kind, since some file systems take `Rotation` and `rotation` for one name."""
        return f"{self.kind}/{self.full_name}.md"

    @property
    def summary(self) -> str:
        first_paragraph, _, _ = (inspect.getdoc(self.member) or "").partition("\n\n")
        return " ".join(first_paragraph.split())


def namespaces() -> list[ModuleType]:
    members = (getattr(majax, name) for name in majax.__all__)
    return [majax, *filter(inspect.ismodule, members)]


def public_names(namespace: ModuleType) -> list[PublicName]:
    names = sorted(namespace.__all__, key=str.lower)
    return [PublicName(namespace, name) for name in names if callable(getattr(namespace, name))]


def on_config(config: MkDocsConfig) -> None:
    group = _entries(_entries(config.nav, _NAVIGATION_SECTION), _NAVIGATION_GROUP)
    group.extend(map(_namespace_path, namespaces()))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for namespace in namespaces():
        files.append(File.generated(config, _namespace_path(namespace), content="\n".join(_listing(namespace))))
        for name in public_names(namespace):
            path = f"reference/{name.page}"
            files.append(File.generated(config, path, content=_name_page(name), inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """On the overview, each public name links to its page."""
    if page.file.src_uri != _OVERVIEW:
        return markdown
    pages = {name.name: name.page for namespace in namespaces() for name in public_names(namespace)}

    def linked(code: re.Match[str]) -> str:
        return f"[{code[0]}](../reference/{pages[code[1]]})" if code[1] in pages else code[0]

    return _CODE_OUTSIDE_LINK.sub(linked, markdown)


def _entries(navigation: list, title: str) -> list:
    return next(entry[title] for entry in navigation if isinstance(entry, dict) and title in entry)


def _namespace_path(namespace: ModuleType) -> str:
    return f"reference/{namespace.__name__}.md"


def _listing(namespace: ModuleType) -> Iterator[str]:
    yield f"# {namespace.__name__}\n\n{inspect.getdoc(namespace)}"
    for kind in ("functions", "classes"):
        names = [name for name in public_names(namespace) if name.kind == kind]
        if names:
            yield f"\n## {kind.capitalize()}\n\n| Name | Summary |\n|---|---|"
            yield from (f"| [`{name.name}`]({name.page}) | {name.summary} |" for name in names)


def _name_page(name: PublicName) -> str:
    definition = f"{name.member.__module__}.{name.member.__qualname__}"
    namespace = name.namespace.__name__
    lines = [
        f"---\ntitle: {name.full_name}\n---\n",
        f"::: {definition}\n    options:\n      heading: {name.full_name}\n",
        f"All names of [`{namespace}`](../{namespace}.md)",
    ]
    return "\n".join(lines)
