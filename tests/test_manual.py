"""The manual's examples and links, and the examples in docstrings."""

import doctest
import re
import runpy
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

import linksim
from tests.needs import require

ROOT = Path(__file__).parent.parent
PACKAGES = ("angle_tables", "detectors", "linksim")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
pytestmark = pytest.mark.filterwarnings(
    "ignore::detectors.DetectorWarning",
    "ignore::angle_tables.TableWarning",
    "error::detectors.base.errors.GuessingWarning",
)


def blocks(page, language):
    return re.findall(
        rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8"))
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links]
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in targets
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_or_the_list_of_studies_leads_to_every_page():
    text = "".join(
        (ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/studies/README.md")
    )
    assert [page.name for page in PAGES[1:] if not re.search(rf"[(/]{page.name}[)#]", text)] == []


@each_page
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), 1):
        # A block that opens with a file's name is that file.
        if named := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    for text in blocks(page, "toml"):
        if "link" in tomllib.loads(text):
            require(*["llvm"] * ("raytraced" in text))
            assert linksim.load_scenario(tomllib.loads(text)).curves


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_a_docstrings_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted > failed == 0


def test_the_reference_is_what_the_code_says():
    pages = runpy.run_path(ROOT / "docs/make_reference.py")["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run make reference"
    assert set(pages) == set((ROOT / "docs/reference").iterdir())
