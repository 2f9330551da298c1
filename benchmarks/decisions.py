"""What `find_optimum` and `suggest_runs(objective=...)` cost. Usage: python benchmarks/decisions.py

Each figure is CPU seconds on one core, and then the peak megabytes of a process that holds the
fitted model. The studies are those of the population, with a second response as a limit or a goal.
"""

import time

import numpy as np
from _population import Study
from _report import header, measured_alone, row

from sklearn_rkhsmeta import (
    MultiOutputMetaModel,
    Objective,
    RKHSMetaModelCV,
    find_optimum,
    suggest_runs,
)

#: The number of each study, and of its runs.
STUDIES = (7, 20), (2, 60), (8, 150)


def questions(study, limit):
    """Return each question's objective and candidates."""
    least, limits = {"y0": "minimize"}, {"y1": (None, limit)}
    rows = study.inputs(np.random.default_rng(0).random((100_000, len(study.laws))))
    return {
        "one goal": (Objective(least), None),
        "100,000 candidates": (Objective(least), rows),
        "a limit": (Objective(least, constraints=limits), None),
        "a limit, two uncertain inputs": (
            Objective(least, constraints=limits, uncertain=study.active[:2].tolist()),
            None,
        ),
        "two goals": (Objective(least | {"y1": "minimize"}), None),
    }


def main():
    header("runs × inputs", "question", "fit", "find_optimum", "MB", "five runs", "MB")
    for number, n_runs in STUDIES:
        study = Study.numbered(number)
        X = study.rows()[2][:n_runs]
        Y = np.column_stack([study.mean(X), -(np.sum((X / X.std(axis=0)) ** 2, axis=1) ** 0.5)])
        each, start = (
            RKHSMetaModelCV(input_distribution=study.laws, random_state=0),
            time.process_time(),
        )
        model, of_fit = MultiOutputMetaModel(each).fit(X, Y), time.process_time() - start
        for name, (objective, rows) in questions(study, np.median(Y[:, 1])).items():
            settings = {"objective": objective, "candidates": rows, "random_state": 0}
            best = measured_alone(find_optimum, model, **settings)
            batch = measured_alone(suggest_runs, model, 5, **settings)
            row(f"{n_runs} × {len(study.laws)}", name, f"{of_fit:.1f}", *best, *batch)


if __name__ == "__main__":
    main()
