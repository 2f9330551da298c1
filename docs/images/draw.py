"""Draw the manual's pictures from its own code: python docs/images/draw.py"""

import doctest
import runpy
from pathlib import Path

import matplotlib

FOLDER = Path(__file__).parent


def main():
    matplotlib.use("agg")
    for page, picture in [("getting-started.md", "study.png"), ("pipelines.md", "table.png")]:
        text, names = (FOLDER.parent / page).read_text(encoding="utf-8"), {}
        for example in doctest.DocTestParser().get_examples(text):
            exec(example.source, names)
        names["figure"].savefig(FOLDER / picture, dpi=100)
    names = runpy.run_path(FOLDER.parent / "examples" / "time_series.py")
    names["figure"].savefig(FOLDER / "time_series.png", dpi=100)


if __name__ == "__main__":
    main()
