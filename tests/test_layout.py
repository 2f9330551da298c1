"""Imports point against the flow of data, and only chosen names are public."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import sklearn_rkhsmeta

PACKAGE = Path(sklearn_rkhsmeta.__file__).parent
LAYERS = [
    *("_typing", "_limits", "_linalg", "_seeds", "_parallel", "_inputs", "kernels", "_basis"),
    *("_solver", "_expansion", "_criterion", "_specification", "_learning", "_search"),
    *("_sensitivity", "_diagnostics", "_fitted", "_recipes", "_outputs", "_formulas"),
    "_emulator",
    *("_screening", "_saving", "_questions", "_estimators", "datasets", "plot", "_report"),
]


def imported_layers(path):
    depth = len(path.relative_to(PACKAGE).parts)
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level == depth]
    return {node.module.split(".")[0] for node in imports}


def test_imports_run_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = set(LAYERS[: LAYERS.index(layer)]) - (
            {"kernels"} if layer == "_solver" else set()
        )
        assert imported_layers(path) <= allowed, path


def test_nothing_private_is_imported_from_other_libraries():
    names = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                names |= {f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names}
    assert "sklearn.base.BaseEstimator" in names
    assert not [name for name in names if re.search(r"\._[a-z]", name)]


def test_no_two_classes_have_one_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_name_is_listed():
    assert {n for n in vars(sklearn_rkhsmeta) if n[0] != "_"} == set(sklearn_rkhsmeta.__all__)


def test_importing_needs_no_optional_dependency():
    block = (
        "import sys; sys.modules.update(dict.fromkeys(['matplotlib', 'pandas', 'polars', 'onnx']))"
    )
    code = f"{block}; import sklearn_rkhsmeta"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_questions_know_a_model_only_as_an_emulator():
    concrete = {"Fitted", "FittedOutputs", "Mixture", "Single", "Separate", "Mixed"}
    concrete |= {"RegressionPosterior", "LinkPosterior", "MultiOutputMetaModel"}
    for folder in ("_questions", "_report", "plot"):
        for path in (PACKAGE / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            imported = {node.name for node in nodes if isinstance(node, ast.alias)}
            reached = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            assert not imported & concrete, path
            assert not reached & {"_state", "_fits", "fits", "mixture"}, path
