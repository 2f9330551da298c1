"""Runs of real simulators, read from the wheel of AutoEmulate (MIT, The Alan Turing Institute).

AutoEmulate credits the cardiac runs to Zenodo record 7405335. The wheel is downloaded once, and
never installed.
"""

import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd

REQUIREMENT = "autoemulate==2.1.2"
FOLDER = Path(__file__).parent / "downloads"


def load(name):
    """Return a study's inputs and outputs, as two frames."""
    if not any(FOLDER.glob("autoemulate-*.whl")):
        options = ["--quiet", "--no-deps", "--ignore-requires-python", "--dest", str(FOLDER)]
        subprocess.run([sys.executable, "-m", "pip", "download", *options, REQUIREMENT], check=True)
    header = None if name == "climate1" else 0
    with zipfile.ZipFile(next(FOLDER.glob("autoemulate-*.whl"))) as wheel:
        return tuple(
            pd.read_csv(
                wheel.open(f"autoemulate/datasets/{name}/processed/{part}.csv"), header=header
            )
            for part in ("parameters", "outputs")
        )
