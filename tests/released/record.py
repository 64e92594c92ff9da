"""Record what a release stores and gives: `python record.py FOLDER`, with that release on the path.

FOLDER holds the scenarios. It gains one store with a run of each, their job journal, the traced paths
and expected.json.
"""

import json
import os
import shutil
import sqlite3
import sys
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import linksim

TABLES = ("rows", "rows_by_shots", "comparisons", "thresholds")


def series_identities(out):
    """Of the latest run, in the order of its rows."""
    query = """SELECT identity FROM entries JOIN series ON series.id = entries.series
        WHERE run = (SELECT MAX(id) FROM runs) ORDER BY position"""
    with closing(sqlite3.connect(out / "results.sqlite")) as database:
        return [json.loads(identity) for (identity,) in database.execute(query)]


def main(folder):
    warnings.simplefilter("ignore")
    os.environ["LINKSIM_CACHE"] = str(folder / "cache")
    expected = {}
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        for scenario in sorted(folder.glob("*.toml")):
            results = linksim.run(scenario, out, workers=1)
            expected[scenario.stem] = {
                **{table: getattr(results, table) for table in TABLES},
                "identities": series_identities(out),
            }
        for name in ("results.sqlite", "jobs.sqlite"):
            shutil.copy(out / name, folder)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(found)}" for name, found in expected.items())
    (folder / "expected.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
