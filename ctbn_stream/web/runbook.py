"""Renders the manual's runbook, so that an alert can link to it on the daemon itself."""

import re
from functools import cache
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from markupsafe import Markup

_PLACES = Path(__file__).with_name("runbook.md"), Path(__file__).parents[2] / "docs/runbook.md"
"""Where the runbook is in an installed wheel, and where it is in a checkout."""


@cache
def runbook_html() -> Markup:
    """Returns the runbook as HTML.

    Headings get the anchors that GitHub gives them. Links to other pages become their file names.
    """
    text = next(path for path in _PLACES if path.exists()).read_text("utf-8")
    text = re.sub(r"\[([^\]]*)\]\((?!https?:|#)([^)#]*)[^)]*\)", r"\1 (docs/\2)", text)
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(text)
    for token, title in pairwise(tokens):
        if token.type == "heading_open":
            token.attrSet("id", re.sub(r"[^\w -]", "", title.content).lower().replace(" ", "-"))
    return Markup(markdown.renderer.render(tokens, markdown.options, {}))
