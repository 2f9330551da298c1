"""The README and the manual print what they say that they print."""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if b">>>" in p.read_bytes()
]
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
DECIMAL = re.compile(r"\d+\.(\d*)")


class RoundingChecker(doctest.OutputChecker):
    """From the second decimal on, the last may be off by one, as it is on another BLAS."""

    def check_output(self, want, got, optionflags):
        wanted = DECIMAL.finditer(want)

        def as_wanted(number):
            other = next(wanted, number)
            places = max(len(number[1]), len(other[1]))
            is_close = abs(float(number[0]) - float(other[0])) < 1.5 * 0.1**places
            return other[0] if is_close and places > 1 else number[0]

        return any(
            doctest.OutputChecker.check_output(self, want, text, optionflags)
            for text in (got, DECIMAL.sub(as_wanted, got))
        )


@pytest.mark.parametrize(("got", "passes"), [("0.4", True), ("0.41", False), ("0.3", False)])
def test_only_the_last_decimal_is_forgiven(got, passes):
    assert RoundingChecker().check_output("low 0.39\n", f"low {got}\n", FLAGS) == passes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_shows_its_true_output(page):
    text = page.read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    result = doctest.DocTestRunner(RoundingChecker(), verbose=False, optionflags=FLAGS).run(
        examples
    )
    assert result.attempted > 0
    assert result.failed == 0
