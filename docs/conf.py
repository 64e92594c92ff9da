"""The site that `make docs` builds from the README and the pages under docs/."""

import re
import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

project = "qaoa-linksim"
release = installed_version(project)
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.md", "docs/studies/*.md"]
extensions = ["myst_parser"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # It would turn --out into a dash.
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def _add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    """The sidebar follows the links of the two pages that list others, since GitHub shows no toctree."""
    if page == "README":
        linked = re.findall(r"\]\((docs/[\w/-]+)\.md\)", source[0].partition("\n## Manual")[2])
        groups = {
            "Guides": [one for one in linked if one.count("/") == 1],
            "Reference": [one for one in linked if "/reference/" in one],
            "Studies": ["docs/studies/README"],
        }
    elif page == "docs/studies/README":
        groups = {"": re.findall(r"\]\(([\w-]+)\.md\)", source[0])}
    else:
        return
    for caption, pages in groups.items():
        options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
        source[0] += f"\n```{{toctree}}\n{options}\n" + "\n".join(dict.fromkeys(pages)) + "\n```\n"


def _add_index(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
