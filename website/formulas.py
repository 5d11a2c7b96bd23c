"""MkDocs hook: formulas between dollar signs become MathML, which browsers draw without a script."""

import html
import logging
import re

from math_core import LatexError, LatexToMathML
from mkdocs.structure.pages import Page

# As pymdownx.arithmatex marks them.
_FORMULA = re.compile(r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>', re.DOTALL)

_converter = LatexToMathML(fancy_error=False)
_log = logging.getLogger("mkdocs.hooks.formulas")


def on_page_content(content: str, page: Page, **_: object) -> str:
    def as_mathml(formula: re.Match[str]) -> str:
        latex = html.unescape(formula["latex"]).strip()
        try:
            return _converter.convert_with_local_state(latex, displaystyle=formula["tag"] == "div")
        except LatexError as error:
            _log.warning("%s: cannot render the formula %s: %s", page.file.src_uri, latex, error)
            return formula[0]

    return _FORMULA.sub(as_mathml, content)
