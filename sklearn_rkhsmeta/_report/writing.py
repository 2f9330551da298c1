"""The public function that writes a report."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._parallel import own_threads
from ..plot._canvas import import_matplotlib
from . import page
from .decision import calibration_section, optimum_section
from .effects import (
    given_indices_section,
    indices_section,
    interactions_section,
    main_effects_section,
)
from .inputs import inputs_section
from .law import law_sections
from .study import ReportedStudy
from .validation import validation_section


def write_report(
    model: object,
    X: Any,
    y: Any,
    path: str | PathLike[str],
    *,
    above: Any = None,
    below: Any = None,
    input_distribution: Any = None,
    optimum: Any = None,
    calibration: Any = None,
    title: str = "Sensitivity study",
) -> None:
    """Write a study as one HTML page, which needs no network and holds no script.

    It has the cautions, the findings in a few sentences, the held-out predictions, the indices
    with 90% intervals, the main effects, the largest interactions, the output's law, and the laws
    that were assumed. What a model cannot give is left out, with the reason. It needs matplotlib.

    Parameters
    ----------
    model : estimator
        A fitted model of this package: of numbers, counts, classes or many outputs.
    X : array-like or data frame of shape (n_samples, n_features)
        The inputs that it was fitted to. Other rows, such as a test set, are predicted in place
        of the held-out runs.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        Their response. A named series gives its name to the output.
    path : str or path
        The file to write. It is replaced if it exists.
    above, below : float, array-like of shape (n_outputs,), dict or Series, default=None
        A limit, as in `OutputDistribution.probability`. Dicts may set upper limits on some outputs
        and lower ones on others. The page gives the probability of each, and what drives it.
    input_distribution : distribution, list, dict or Calibration, default=None
        Another law, as in `propagate`, for the output's law and the limits. A bare value holds its
        input fixed, as at a chosen design. The indices are given under both laws.
    optimum : Optimum, default=None
        A result of `find_optimum`, to show.
    calibration : Calibration, default=None
        A result of `calibrate`, to show. One that is the `input_distribution` is shown too.
    title : str, default="Sensitivity study"
        The page's heading.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_rkhsmeta import RKHSRidgeGroupSparse, datasets, write_report
    >>> X, y = datasets.g_function(2).sample(50, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "study.html")
    ...     write_report(RKHSRidgeGroupSparse().fit(X, y), X, y, path)
    ...     "Main effects" in path.read_text(encoding="utf-8")
    True
    """
    file, study = _read_path(path), ReportedStudy.read(model, X, y, input_distribution)
    if not isinstance(title, str):
        raise ValueError(f"title is {title!r}; give a string.")
    import_matplotlib()
    law, sections = study.under.law, []
    if calibration is None and law.joint is not None:
        calibration = input_distribution
    with own_threads():
        if optimum is not None:
            sections.append(optimum_section(study, optimum))
        if calibration is not None:
            sections.append(calibration_section(study, calibration))
        of_law = law_sections(study, above, below)
        sections += [
            validation_section(study),
            indices_section(study),
            main_effects_section(study),
            interactions_section(study),
        ]
        if law.changed and law.joint is None:
            sections.append(given_indices_section(study))
        sections += [*of_law, inputs_section(study)]
    cautions = [*study.summary.cautions, *(c for section in sections for c in section.cautions)]
    findings = page.bullets(section.finding for section in sections if section.finding)
    opening = [_cautions(list(dict.fromkeys(cautions))), page.Section("In short", [findings])]
    html = page.document(title, _subtitle(study), [*opening, *sections])
    file.write_text(html, encoding="utf-8", errors="replace")


def _read_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path is a {type(path).__name__}; give a file name such as 'study.html'.")
    file = Path(path)
    if file.is_dir():
        raise IsADirectoryError(f"path is the folder {str(file)!r}; give the name of a file.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"path is {str(file)!r}, whose folder does not exist.")
    return file


def _cautions(cautions: Sequence[str]) -> page.Section:
    none = page.paragraph("None: the checks of the design, the data and the fit found no fault.")
    return page.Section(
        "Cautions", [page.paragraph(each, "caution") for each in cautions] or [none]
    )


def _subtitle(study: ReportedStudy) -> str:
    text = f"{len(study.rows):,} runs of {_count(len(study.input_names), 'input')}"
    if study.Y is None:
        return f"{text}, in {len(study.model.classes_):,} classes."
    n_failed = int(np.isnan(study.Y).all(axis=1).sum())
    text += f" and {_count(study.Y.shape[1], 'output')}."
    return f"{text} Of those, {n_failed:,} failed." if n_failed else text


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
