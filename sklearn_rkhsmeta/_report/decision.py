"""The sections on the best design, and on the inputs that match the measurements."""

from typing import Any

from .._diagnostics.case import listing
from .._questions.calibration.result import Calibration, experiment_of
from .._questions.optimum.result import Optimum, parts_of
from .._sensitivity.tables import Report
from ..plot import calibration as draw_calibration
from ..plot import optimum as draw_optimum
from ..plot._checks import check_type
from . import page
from .study import ReportedStudy

#: The pairs of this many inferred inputs are drawn.
_DRAWN_INPUTS = 4


def optimum_section(study: ReportedStudy, optimum: Any) -> page.Section:
    check_type(optimum, Optimum, "optimum", "the result of find_optimum(model, objective)")
    parts, report = parts_of(optimum), optimum._report()
    if foreign := [name for name in parts.columns if name not in study.input_names]:
        raise ValueError(f"optimum has the input {foreign[0]!r}, which the model does not have.")
    goals = listing([parts.output_names[j] for j in parts.aimed])
    if len(parts.aimed) > 1:
        finding = f"There are {len(optimum.feasible):,} designs that trade off {goals}."
        text, n_panels = "On the front, no goal can gain unless another loses.", len(parts.aimed)
    else:
        (_, chosen), (_, predicted) = report.tables
        settings = listing([f"{name} = {value}" for name, value in chosen])
        finding = f"The best design found has {settings}, at which {goals} is {predicted[0][1]}."
        if any(caution.kind == "infeasible" for caution in optimum.cautions):
            finding = f"No design meets the constraints. The nearest has {settings}."
        text = "Each picture moves one input from that design. Grey parts break a constraint."
        n_panels = len(parts.slices)
    height = 3.2 if n_panels <= 3 else 5.6
    picture = page.picture(lambda ax: draw_optimum(optimum, ax=ax), report.title, 1, height)
    return _section("The best design", report, text, picture, finding)


def calibration_section(study: ReportedStudy, calibration: Any) -> page.Section:
    check_type(calibration, Calibration, "calibration", "the result of calibrate(model, observed)")
    calibration._joint_law(study.emulator.inputs)  # It refuses a model of other inputs.
    report = calibration._report()
    rows = [row for row in report.tables[0][1] if row[0] not in calibration._uninformed]
    values = [f"{name} = {median} {ends}".removesuffix(" -") for name, median, ends, _ in rows]
    finding = f"The measurements give {listing(values)}." if rows else report.notes[0]
    text = (
        "Each histogram is an input's posterior, beside its prior as a line. The dots are samples "
        "of a pair. The last picture compares the measurements with the calibrated prediction."
    )
    picture = page.picture(
        lambda ax: draw_calibration(calibration, max_inputs=_DRAWN_INPUTS, ax=ax),
        report.title,
        1,
        3 + 1.5 * min(len(experiment_of(calibration).inferred), _DRAWN_INPUTS),
    )
    return _section("The calibrated inputs", report, text, picture, finding)


def _section(heading: str, report: Report, text: str, picture: str, finding: str) -> page.Section:
    parts = [
        page.paragraph(" ".join([f"{report.title}.", *report.notes])),
        page.row(page.table(each, is_whole=True) for each in report.tables),
        page.row([picture]),
        page.paragraph(text, "aside"),
    ]
    return page.Section(heading, parts, finding, report.cautions)
