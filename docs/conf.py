"""Sphinx settings. Build with: python -m sphinx -W docs docs/_build"""

import sklearn_rkhsmeta

project = "sklearn-rkhsmeta"
copyright = "2026, the sklearn-rkhsmeta developers"
release = sklearn_rkhsmeta.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator"}
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}


def skip_routing(app, what, name, obj, skip, options):
    """scikit-learn's generated methods link to pages of its own manual."""
    return True if name.endswith(("_request", "_routing")) else None


def unlink_inherited(app, env, node, text):
    """So do the docstrings of `score` and `set_output`, whose links become plain text."""
    return text if node.get("refdoc") == "api" and node["reftype"] == "ref" else None


def setup(app):
    app.connect("missing-reference", unlink_inherited)
    app.connect("autodoc-skip-member", skip_routing)
