import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
EXPECTED = {
    "classification": "held-out accuracy 0.9",
    "feature_selection": "kept: [0 1 2 3 4]",
    "quickstart": "g-function: held-out R² 0.",
    "runs_in_rounds": "Narrow enough.",
    "screening": "RKHSMetaModelCV: ",
    "table_with_categories": "the inputs are dependent",
    "time_series": "At 0.1 h, uptake leads.\nAt 2.5 h, dose leads.\nAt 12.0 h, decay leads.",
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_prints_its_result(path, capsys, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    runpy.run_path(str(path), run_name="__main__")
    assert EXPECTED[path.stem] in capsys.readouterr().out
