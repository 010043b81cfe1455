"""MkDocs hooks, by which pages that are written for GitHub also make a site that needs neither network nor server.

The README becomes the home page. Any other file or folder outside docs/ that a page links to gets a page of its own
under repository/, and the link is pointed at that page.
"""

import html
import json
import logging
import posixpath
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
SEARCH_WORKER = "search/worker.js"
FENCE = re.compile(r"(^ *```.*?^ *```$)", re.M | re.S)
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
ONLY_ON_GITHUB = re.compile(r"^```(mermaid|math)", re.M)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
LANGUAGES = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".cff": "yaml", ".cfg": "ini", ".json": "json"}
SHOWN_LINES = 400
SEARCH_WEIGHTS = {"glossary.md": 3, "api/abm.md": 0.1, "api/extend.md": 0.01}
"""Someone who searches for a word should get its explanation before a class of that name."""

log = logging.getLogger("mkdocs.hooks")


def on_config(config: MkDocsConfig) -> None:
    config.nav = _expanded(config.nav or [], set())
    config.extra["polyfills"] = [SEARCH_WORKER]  # In the place of a script that the theme would download.


def _expanded(entries: list[Any], named: set[str]) -> list[Any]:
    """The navigation, with each pattern replaced by the pages that match it and have not been `named` yet."""
    result: list[Any] = []
    for entry in entries:
        if isinstance(entry, dict):
            result.append({key: _expanded(v, named) if isinstance(v, list) else v for key, v in entry.items()})
            continue
        pages = sorted(page.relative_to(DOCS).as_posix() for page in DOCS.glob(entry)) if "*" in entry else [entry]
        result += [page for page in pages if page not in named]
        named.update(pages)
    return result


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Point each link at its place in the site, and add a page for each target that lies outside docs/."""
    waiting = [ROOT / "README.md", *(DOCS / file.src_uri for file in files.documentation_pages())]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        uri = _uri(source)

        def in_site(link: str, source: Path = source, uri: str = uri) -> str:
            target = ((source if source.is_dir() else source.parent) / link).resolve()
            if not (target.exists() and target.is_relative_to(ROOT)):
                return link  # MkDocs reports it as broken.
            if target not in seen and not target.is_relative_to(DOCS):
                seen.add(target)
                waiting.append(target)
            return posixpath.relpath(_uri(target), posixpath.dirname(uri) or ".")

        if not uri.endswith(".md"):
            files.append(File.generated(config, uri, abs_src_path=str(source)))
        elif page := files.get_file_from_path(uri):
            if ONLY_ON_GITHUB.search(page.content_string):
                log.warning(f"{uri}: the site cannot draw a mermaid or math block. Use an SVG, or $$ for a formula.")
            page.content_string = _relinked(page.content_string, in_site)
        else:
            files.append(File.generated(config, uri, content=_page(source, in_site)))
            if source.is_file() and source.suffix != ".md":
                files.append(File.generated(config, uri.removesuffix(".md"), abs_src_path=str(source)))


def _uri(path: Path) -> str:
    """Where a file or folder of the repository is shown in the site."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return (path / "README.md" if path.is_dir() else path).relative_to(DOCS).as_posix()
    uri = f"repository/{path.relative_to(ROOT).as_posix().replace('/.', '/').lstrip('.')}"
    return uri if path.suffix in (".md", ".png", ".svg") else f"{uri}.md"


def _relinked(markdown: str, in_site: Callable[[str], str]) -> str:
    parts = FENCE.split(markdown)
    parts[::2] = [LINK.sub(lambda link: in_site(link[0]), prose) for prose in parts[::2]]
    return "".join(parts)


def _page(path: Path, in_site: Callable[[str], str]) -> str:
    """Markdown that shows a file or folder from outside docs/. Only the README is searched."""
    if path.suffix == ".md":
        return _relinked(path.read_text(encoding="utf-8"), in_site)
    name = path.relative_to(ROOT).as_posix()
    head = f"---\nsearch: {{exclude: true}}\n---\n\n# `{name}`\n\n"
    if path.is_dir():
        inside = sorted(each.name for each in path.iterdir() if not each.name.startswith((".", "__")))
        return head + "".join(f"- [{each}]({in_site(each)})\n" for each in inside)
    head += f"This is a copy of a file in the repository. [Download it]({path.name.lstrip('.')}){{download}}.\n\n"
    try:
        text = path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        return head
    if path.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        shown = (_code(source, "python") if kind == "code" else _relinked(source, in_site) for kind, source in cells)
        return head + "\n\n".join(shown)
    lines = text.splitlines()
    cut = f"\n\nThese are the first {SHOWN_LINES} lines." * (len(lines) > SHOWN_LINES)
    return head + _code("\n".join(lines[:SHOWN_LINES]), LANGUAGES.get(path.suffix, "text")) + cut


def _code(text: str, language: str) -> str:
    return f"``````{language}\n{text}\n``````"


def on_page_markdown(markdown: str, page: Page, **_: Any) -> None:
    if weight := SEARCH_WEIGHTS.get(page.file.src_uri):
        page.meta["search"] = {"boost": weight}


def on_page_content(content: str, **_: Any) -> str:
    """LaTeX becomes MathML, which browsers draw without a script."""
    display = {"span": "inline", "div": "block"}
    return FORMULA.sub(lambda found: convert(html.unescape(found[2]), display=display[found[1]]), content)


def on_post_build(config: MkDocsConfig) -> None:
    """A page that is opened from disk may not load the search's web worker from a file, but may make it from text."""
    site = Path(config.site_dir)
    source = next(site.glob("assets/javascripts/workers/search.*.js")).read_text(encoding="utf-8")
    address = f"URL.createObjectURL(new Blob([{json.dumps(source)}]))"
    script = f"window.Worker = class extends Worker {{ constructor() {{ super({address}); }} }};\n"
    (site / SEARCH_WORKER).write_text(script, encoding="utf-8")
