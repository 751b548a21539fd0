"""Typeset the LaTeX of each page as MathML while the site is built, so that reading it needs no script or network."""

import html
import logging
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
_NAMES = r"\\(?:exp|ln|log|cos|sin|max|min)(?![a-zA-Z])"
_AFTER_A_TERM = re.compile(rf"([\w)}}])\s*(?={_NAMES})")
_FUNCTION = re.compile(rf"{_NAMES}(?=\s*(?:[a-zA-Z\d]|\\(?!left|big)))")
_log = logging.getLogger("mkdocs.equations")


def typeset(latex: str, display: bool) -> str:
    latex = latex.replace("{aligned}", "{align*}")  # the converter knows that layout by its other name
    latex = _FUNCTION.sub(r"\g<0>\\,", _AFTER_A_TERM.sub(r"\1\\,", latex))  # it sets no space around "cos" or "ln"
    mathml = convert(latex, display="block" if display else "inline")
    if unknown := re.findall(r">(\\\w*|&)<", mathml):
        _log.warning("Cannot typeset %s in the equation %s", ", ".join(unknown), latex)
    return mathml


def on_page_content(page_html: str, **_: object) -> str:
    return _EQUATION.sub(
        lambda found: (
            f'<{found[1]} class="equation">{typeset(html.unescape(found[2]), found[1] == "div")}</{found[1]}>'
        ),
        page_html,
    )
