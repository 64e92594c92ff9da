"""Run every benchmark, one after another, and print their tables as Markdown."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import ROOT

for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
    if path.stem != "harness" and not path.stem.endswith("_peer"):
        print(f"\n## python -m benchmarks.{path.stem}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{path.stem}"], cwd=ROOT, check=True)
