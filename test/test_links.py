"""The manual's links lead somewhere, and so do the code's references to it."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
CODE = ("massloc_ros", "benchmark", "config", "launch", "msg", "srv", "test")
SUFFIXES = {".py", ".yaml", ".msg", ".srv", ".js", ".html", ".xml"}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def links(page):
    """Return each relative link or image as its file and its anchor."""
    targets = [x.partition("#") for x in re.findall(r"\]\(([^)\s]+)\)", prose(page))]
    return [
        ((page.parent / path).resolve() if path else page, anchor)
        for path, _, anchor in targets
        if "://" not in path
    ]


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_and_anchor_resolves():
    assert not [
        f"{page.relative_to(ROOT)}: {path}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert MANUAL and set(MANUAL) <= {path for path, _ in links(ROOT / "README.md")}
    assert {*(ROOT / "docs/images").iterdir()} <= {x for page in PAGES for x, _ in links(page)}


def test_the_pages_that_the_code_cites_exist():
    files = [x for folder in CODE for x in (ROOT / folder).rglob("*") if x.suffix in SUFFIXES]
    cited = {
        path
        for file in files
        for path in re.findall(r"\bdocs/[\w/-]+\.\w+", file.read_text("utf-8", errors="replace"))
    }
    assert cited and not [path for path in cited if not (ROOT / path).exists()]
