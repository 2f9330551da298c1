"""Draw the picture of the manual's first study, from that page: python docs/images/draw.py"""

import doctest
from pathlib import Path

FOLDER = Path(__file__).parent


def main():
    page = (FOLDER.parent / "getting-started.md").read_text(encoding="utf-8")
    names = {}
    for example in doctest.DocTestParser().get_examples(page):
        exec(example.source, names)
    names["figure"].savefig(FOLDER / "study.png", dpi=100)


if __name__ == "__main__":
    main()
