"""What MkDocs needs to make a site of pages that are written to be read in the repository.

The README becomes the home page. The notebooks, and the files outside docs/ that pages link to, become pages
too. Mathematics is turned into MathML, which browsers draw with no script or font of ours.
"""

import base64
import html
import json
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
NOTEBOOKS = "analysis/notebooks"
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)[^)#\s]+(?=[)#])")
CODE = re.compile(r"(^```.*?^```$)", re.DOTALL | re.MULTILINE)
MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">(.*?)</\1>', re.DOTALL)


def on_files(files, config):
    def add(uri, content):
        files.append(File.generated(config, uri, content=content))

    add("index.md", (ROOT / "README.md").read_text("utf-8"))
    linked = {
        target
        for page in files.documentation_pages()
        for prose in CODE.split(page.content_string)[::2]
        for link in LINK.findall(prose)
        if _uri(target := _target(page.src_uri, link)).startswith("source/")
    }
    for target in sorted(linked):
        if (path := ROOT / target).is_file():  # or else MkDocs reports the link
            add(_uri(target), _source_page(target, path))
    for path in sorted((ROOT / NOTEBOOKS).glob("*.ipynb")):
        text, pictures = _notebook_page(path)
        add(f"notebooks/{path.stem}.md", text)
        for name, picture in pictures.items():
            add(f"notebooks/{name}", picture)
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    if here == "glossary.md":  # a search for a word should find its definition first
        page.meta["search"] = {"boost": 4}

    def moved(link):
        return posixpath.relpath(_uri(_target(here, link[0])), posixpath.dirname(here) or ".")

    pieces = CODE.split(markdown)
    pieces[::2] = [LINK.sub(moved, prose) for prose in pieces[::2]]
    return "".join(pieces)


def on_page_content(content, **_):
    def drawn(found):
        mathml = convert(html.unescape(found[2]), display="inline" if found[1] == "span" else "block")
        return f'<{found[1]} class="arithmatex">{mathml}</{found[1]}>'

    return MATHEMATICS.sub(drawn, content)


def _target(page: str, link: str) -> str:
    """The path in the repository that a page's link leads to."""
    folder = "" if page == "index.md" else posixpath.join("docs", posixpath.dirname(page))
    return posixpath.normpath(posixpath.join(folder, link))


def _uri(target: str) -> str:
    """Where a file of the repository is in the site."""
    if target == "README.md":
        return "index.md"
    if target.startswith("docs/"):
        return target.removeprefix("docs/")
    if target.startswith(NOTEBOOKS) and target.endswith(".ipynb"):
        return f"notebooks/{Path(target).stem}.md"
    return f"source/{target}.md"


def _source_page(name: str, path: Path) -> str:
    heading = f"---\nsearch: {{exclude: true}}\n---\n\n# `{name}`"
    return f"{heading}\n\n```{path.suffix[1:]}\n{path.read_text('utf-8')}```\n"


def _notebook_page(path: Path) -> tuple[str, dict[str, bytes]]:
    parts, pictures = [], {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures) + 1}.png"
                pictures[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that this code draws]({name})")
            elif table := re.search(r"<table.*</table>", "".join(data.get("text/html", "")), re.DOTALL):
                parts.append(re.sub(r"<table[^>]*>", "<table>", table[0]))
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    parts.append(f"*To run this page, open `{NOTEBOOKS}/{path.name}` in Jupyter.*")
    return "\n\n".join(parts), pictures
