"""The time of one row's prediction, and the graph's distance from the model.

Usage: python benchmarks/export.py [FOLDER]

FOLDER is a checkout of another release, which then fits and predicts the same problems. Times are
the least of 100 short rounds, in processor time on one thread. It needs onnx and onnxruntime.
"""

import json
import os
import subprocess
import sys
import time
import timeit
import warnings

import numpy as np
import pandas as pd
from _report import header, row
from threadpoolctl import threadpool_limits

import sklearn_rkhsmeta as rkhs


def problems():
    """Yield a name, a fitted model, and its table."""
    rng, default = np.random.default_rng(0), lambda: rkhs.RKHSMetaModelCV(random_state=0)
    X, y = rkhs.datasets.g_function(8).sample(300, noise=0.1, random_state=0)
    yield "g-function, 300 × 8", default().fit(X, y), X
    yield "the same, named kernel", rkhs.RKHSRidgeGroupSparse().fit(X, y), X
    X = rng.random((100, 4))
    yield "exact wave with a remainder, 100 × 4", default().fit(X, np.sin(X @ [3, 3, 3, -3])), X
    curves = np.exp(-(((np.linspace(0, 1, 50) - X[:, [0]]) / (0.2 + 0.2 * X[:, [1]])) ** 2))
    yield "curve of 50 points, 100 × 4", rkhs.MultiOutputMetaModel(default()).fit(X, curves), X
    X = pd.DataFrame(rng.lognormal(size=(500, 6)), columns=list("abcdef"))
    X["alloy"], X["shift"] = rng.choice(["iron", "tin"], 500), rng.choice(["day", "night"], 500)
    y = np.log(X["a"] * X["b"]) * (1 + (X["alloy"] == "tin")) + 0.3 * rng.normal(size=500)
    yield "frame with levels, 500 × 8", default().fit(X, y), X


def microseconds(function, *arguments):
    timer = timeit.Timer(lambda: function(*arguments), timer=time.process_time)
    return 1e6 * min(timer.repeat(repeat=100, number=5)) / 5


def of_release(folder):
    command = [sys.executable, __file__, "--predict"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))


def of_graph(model, X):
    """Return the time of one row, and the largest distance on all rows over their spread."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(rkhs.to_onnx(model).SerializeToString(), options)
    columns = zip(session.get_inputs(), pd.DataFrame(X).items(), strict=True)
    feed = {each.name: x.to_numpy(copy=True) for each, (_, x) in columns}
    distance = abs(session.run(None, feed)[-1] - model.predict(X)).max() / model.predict(X).std()
    return microseconds(session.run, None, {name: x[:1] for name, x in feed.items()}), distance


def main(folder=None):
    if folder == "--predict":
        print(json.dumps({name: microseconds(m.predict, X[:1]) for name, m, X in problems()}))
        return
    other = folder and of_release(folder)
    further = ["other release (µs)", "graph over it"] if other else []
    header("model", "`predict` (µs)", "gradient (µs)", "graph (µs)", "distance", *further)
    for name, model, X in problems():
        times = [microseconds(each, X[:1]) for each in (model.predict, model.predict_gradient)]
        graph, distance = of_graph(model, X)
        further = [f"{other[name]:.0f}", f"{graph / other[name]:.3f}"] if other else []
        row(name, *(f"{each:.0f}" for each in (*times, graph)), f"{distance:.0e}", *further)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(*sys.argv[1:])
