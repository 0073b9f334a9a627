"""A page for each file or folder of the repository that the manual links to.

A link to anything that does not exist is left to MyST, which reports it.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from docutils import nodes
from markdown_it import MarkdownIt
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

logger = logging.getLogger(__name__)
LANGUAGES = {".py": "python", ".toml": "toml", ".c": "c", ".h": "c", "": "none"}
linked: set[Path] = set()


def page_of(app: Sphinx, path: Path) -> str:
    return f"source/{path.relative_to(app.srcdir).as_posix()}"


def is_shown(path: Path) -> bool:
    return path.is_dir() or (path.is_file() and path.suffix in LANGUAGES)


def check_fragments(app: Sphinx, page: str, source: list[str]) -> None:
    """In the Markdown itself, as MyST drops the #fragment of a link to a file that is no page."""
    file = app.env.doc2path(page)
    for block in MarkdownIt().enable("table").parse(source[0]) if file.suffix == ".md" else ():
        for token in block.children or ():
            link = unquote(str(token.attrs.get("href", "")))
            target, _, fragment = link.partition("#")
            path = (file.parent / target).resolve()
            is_source = path.is_file() and app.env.path2doc(path) not in app.env.found_docs
            if fragment and is_source and not _names_lines(fragment, path):
                logger.warning("%s names no line of that file", link, location=page)


def _names_lines(fragment: str, path: Path) -> bool:
    """As git hosts read it: L12, or L12-L20."""
    found, length = (
        re.fullmatch(r"L(\d+)(?:-L(\d+))?", fragment),
        len(path.read_bytes().splitlines()),
    )
    return bool(found) and 1 <= int(found[1]) <= int(found[2] or found[1]) <= length


def link_to_pages(app: Sphinx, tree: nodes.document) -> None:
    page = app.env.docname
    for link in [*tree.findall(addnodes.download_reference), *tree.findall(addnodes.pending_xref)]:
        if link.get("reftype") != "myst" or link.get("refdomain") == "doc":
            continue
        path = (app.env.doc2path(page).parent / link["reftarget"]).resolve()
        if not is_shown(path):
            continue
        if not path.is_relative_to(app.srcdir):
            logger.warning("%s is outside the repository", link["reftarget"], location=link)
            continue
        linked.add(path)
        address = app.builder.get_relative_uri(page, page_of(app, path))
        link.replace_self(nodes.reference("", "", *link.children, refuri=address, internal=True))


def source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    waiting, done = sorted(linked), set()
    while waiting:
        if (path := waiting.pop()) in done:
            continue
        done.add(path)
        page = page_of(app, path)
        if path.is_dir():
            entries = sorted(entry for entry in path.iterdir() if entry.name[0] not in "._")
            waiting += filter(is_shown, entries)
            body = f"<ul>{''.join(_entry(app, page, entry) for entry in entries)}</ul>"
        else:
            text = path.read_text(encoding="utf-8")
            body = app.builder.highlighter.highlight_block(text, LANGUAGES[path.suffix])
        title = html.escape(page.removeprefix("source/"))
        yield page, {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def _entry(app: Sphinx, page: str, path: Path) -> str:
    name = html.escape(path.name)
    if not is_shown(path):
        return f"<li>{name}</li>"
    return f'<li><a href="{app.builder.get_relative_uri(page, page_of(app, path))}">{name}</a></li>'


def setup(app: Sphinx) -> None:
    app.connect("source-read", check_fragments)
    # Before Sphinx collects the files as downloads.
    app.connect("doctree-read", link_to_pages, priority=100)
    app.connect("html-collect-pages", source_pages)
