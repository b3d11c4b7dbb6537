"""Where the manual's pages and notebooks are."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = {
    page.relative_to(ROOT).as_posix(): page for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
}
NOTEBOOKS = {path.stem: path for path in sorted((ROOT / "analysis" / "notebooks").glob("*.ipynb"))}
