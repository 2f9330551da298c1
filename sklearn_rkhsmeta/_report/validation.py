"""The section on how well the model predicts."""

from functools import partial

import numpy as np

from .._inputs.response import read_response
from .._linalg import evenly_spaced
from .._typing import Array
from ..plot import _canvas as canvas
from ..plot import curves, predicted_vs_observed
from ..plot._canvas import Axes
from . import page
from .study import ReportedStudy

#: At most this many runs are drawn as dots.
_DOTS = 3000


def validation_section(study: ReportedStudy) -> page.Section:
    is_held_out = study.held_out is not None
    if is_held_out:
        text = "Each run is predicted here by a model that has not seen it."
    else:
        text = (
            "These are the model's predictions for the rows given, none held out. If it was fitted "
            "to those rows, it looks better here than it is."
        )
    if study.Y is None:
        draw = partial(predicted_vs_observed, study.model, study.X, study.y, held_out=is_held_out)
        pictures = [page.picture(lambda ax: draw(ax=ax), "Predicted and observed classes", 2, 3.6)]
        text += " The diagonal counts the runs whose class it gets right."
    else:
        predicted = study.emulator.mean(study.rows) if study.held_out is None else study.held_out
        pictures = _of_numbers(study, study.Y, predicted)
        if study.is_curve:
            text += " The curves go from the worst predicted to the best."
        else:
            text += " A perfect model would put every dot on the line."
    finding = _accuracy(study)
    parts = [page.paragraph(f"{finding} {text}"), page.row(pictures)]
    parts += [page.paragraph(note, "aside") for note in study.summary.notes]
    return page.Section("Held-out predictions" if is_held_out else "Predictions", parts, finding)


def _accuracy(study: ReportedStudy) -> str:
    summary = study.summary
    if summary.validation_r2 is None:
        return "The model has no validation score, so its accuracy on new runs is unknown."
    measure = "variance" if study.emulator.loss.quadratic else "deviance"
    text = f"On held-out runs the model explains {_share(summary.validation_r2)} of the {measure}"
    if study.Y is None and study.held_out is not None:
        rows = ~np.isnan(study.held_out).any(axis=1)
        guesses = study.model.classes_[study.held_out[rows].argmax(axis=1)]
        n_right = np.sum(guesses == read_response(study.y, len(study.rows)).values[rows])
        text += f", and gives the right class to {n_right:,} of {rows.sum():,}"
    elif len(study.output_names) > 1:
        worst = int(np.nanargmin(study.emulator.scores))
        text += f". Of its worst output, {study.output_names[worst]}, it explains "
        text += _share(study.emulator.scores[worst])
    return f"{text}."


def _share(score: float) -> str:
    if score <= 0:
        return "none"
    return "over 99.9%" if score > 0.999 else f"{score:.1%}" if score > 0.95 else f"{score:.0%}"


def _of_numbers(study: ReportedStudy, observed: Array, predicted: Array) -> list[str]:
    scores, names = study.emulator.scores, canvas.labels(study.output_names)
    if study.is_curve:
        runs = partial(curves, study.model, study.X, study.y, held_out=study.held_out is not None)
        runs = partial(runs, max_curves=2 if study.is_long else 5)
        pictures = [page.picture(lambda ax: runs(ax=ax), "Observed and predicted curves", 1, 3.6)]
        if not np.isnan(scores).all():
            draw = partial(_scores, study.output_names, scores)
            pictures.append(page.picture(draw, "The validation score of each output", 1, 2.0))
        return pictures
    if len(names) == 1:
        own = observed[:, 0], predicted[:, 0], names[0]
        return [
            page.picture(partial(_scatter, *own, np.nan), "Predicted against observed", 2, 3.4),
            page.picture(partial(_errors, *own), "The error of each prediction", 2, 3.4),
        ]
    in_row = page.per_row(len(names))
    return [
        page.picture(partial(_scatter, *own), f"Predicted against observed {own[2]}", in_row)
        for own in zip(observed.T, predicted.T, names, scores, strict=True)
    ]


def _dots(ax: Axes, x: Array, y: Array) -> None:
    shown = evenly_spaced(len(x), _DOTS)
    opacity = float(np.clip(15 / np.sqrt(len(shown)), 0.1, 0.7))
    many = len(shown) > _DOTS // 4
    canvas.axes(ax).scatter(x[shown], y[shown], s=16, alpha=opacity, linewidths=0, rasterized=many)
    canvas.note_omitted(ax, len(shown), len(x), "runs")


def _scatter(observed: Array, predicted: Array, name: str, score: float, ax: Axes) -> None:
    _dots(ax, observed, predicted)
    if len(seen := observed[~np.isnan(observed)]):
        ax.plot(*[[seen.min(), seen.max()]] * 2, color="black", linewidth=0.8)
    ax.set(xlabel=f"observed {name}", ylabel="predicted")
    if not np.isnan(score):
        ax.set_title(f"validation R² {score:.3f}", loc="left", fontsize="medium")


def _errors(observed: Array, predicted: Array, name: str, ax: Axes) -> None:
    _dots(ax, predicted, observed - predicted)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel=f"predicted {name}", ylabel="observed − predicted")


def _scores(names: tuple[str, ...], scores: Array, ax: Axes) -> None:
    x = canvas.output_positions(canvas.axes(ax), names)
    order, width = canvas.in_order(x), canvas.line_width(len(x))
    ax.plot(x[order], np.maximum(scores[order], 0), ".-", markersize=2 * width, linewidth=width)
    ax.set(xlabel="output", ylabel="validation R²", ylim=(-0.03, 1.03))
