"""Print the oldest release of each package that pyproject.toml allows with all extras, as pip constraints."""

import re
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    bounds = {}  # An extra's bound replaces the lower one of the plain install.
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in requirements:
            if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement):
                bounds[bound[1]] = bound[2]
    print(*(f"{name}=={version}" for name, version in bounds.items()), sep="\n")


if __name__ == "__main__":
    main()
