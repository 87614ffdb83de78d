"""Read the manual's pages, and run what they show."""

import contextlib
import io
import re

from support import ROOT

PAGES = {page.stem: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def fenced(name):
    """The language and the text of each block of code on a page."""
    return re.findall(r"^```(\w*)\n(.*?)^```", PAGES[name].read_text("utf-8"), re.S | re.M)


def blocks(name, language):
    return [text for kind, text in fenced(name) if kind == language]


def run_python(snippet, scope):
    """Run a snippet, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(snippet, scope)
    return printed.getvalue()
