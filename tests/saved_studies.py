"""Studies whose models hold every stored class, and all that those models answer.

Run this file with a release, on the oldest dependencies, to save them under its format number.
"""

import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import sklearn_rkhsmeta as rkhs

FOLDER = Path(__file__).parent / "data"


def cube(n_rows, n_inputs, seed=0):
    return np.random.default_rng(seed).random((n_rows, n_inputs))


def noise(n_rows):
    return np.random.default_rng(1).normal(size=n_rows)


def study(X, y, settings=(), **given):
    """Return the model, and rows to ask it about: some that it saw, and some new ones."""
    model = rkhs.RKHSMetaModelCV(random_state=0, **dict(settings))
    model = model if y.ndim == 1 else rkhs.MultiOutputMetaModel(model)
    return model.fit(X, y, **given), np.vstack([X[:4], (X[:8] + X[-8:]) / 2])


def skewed():
    X = cube(60, 4)
    return study(X, np.exp(X @ [2, 1.5, 1, 0.5] + np.sin(3 * X[:, 0] * X[:, 1]) + 0.1 * noise(60)))


def declared():
    X = cube(30, 2)
    return study(X, X[:, 0] * np.exp(X[:, 1]), {"input_distribution": stats.uniform()})


def decades():
    X = cube(30, 3)
    return study(X, np.exp(X @ [6, 5, 4]))


def ridge():
    X = cube(60, 5)
    return study(X, np.tanh(4 * (X @ [1, 0.8, 0.6, -0.7, 0.5] - 1.1)))


def jump():
    X = cube(80, 2)
    return study(X, 2 * (X @ [1, 0.7] > 0.85) + np.sin(3 * X[:, 0]))


def ripple():
    X = cube(100, 2)
    return study(X, np.exp(X[:, 0]) * (2 + np.sin(50 * X[:, 1])))


def bounded():
    X = cube(50, 3)
    return study(X, np.maximum(X[:, 0] * (1 + X[:, 1]) + X[:, 2] ** 2 - 0.8, 0))


def varying_noise():
    X = cube(120, 2)
    return study(X, np.sin(4 * X[:, 0]) + 0.02 * 20 ** X[:, 1] * noise(120))


def known_errors():
    X = cube(40, 3)
    std = 0.002 * 10 ** X[:, 0]
    return study(X, np.sin(X @ [2, 1, 1]) + std * noise(40), noise_std=std)


def scenarios():
    X = np.c_[np.repeat(cube(12, 2), 4, axis=0), cube(48, 1, seed=2)]
    return study(X, np.sin(X @ [2, 1, 2]) + np.repeat(0.05 * noise(12), 4))


def replicates():
    X = np.repeat(cube(16, 2), 3, axis=0)
    return study(X, X @ [2, 1] + np.repeat(0.2 * noise(16), 3) + 0.02 * noise(48))


def switched():
    X = cube(60, 3)
    X[:, 0] = X[:, 0] > 0.5
    X[X[:, 0] == 0, 1] = np.nan
    return study(X, np.nan_to_num(2 * X[:, 1]) + X[:, 2])[0], X[:12]


def crashes():
    X = cube(50, 2)
    y = np.where(X[:, 0] > 0.7, np.nan, X[:, 0] * X[:, 1])
    return study(X, y, {"on_failed": "model"})


def curves():
    X, t = cube(24, 2), np.linspace(0, 1, 34)
    return study(X, (1 + X[:, [0]]) * np.exp(-(1 + X[:, [1]]) * t))


def two_outputs():
    X = cube(24, 2)
    return study(X, np.c_[np.sin(X @ [2, 1]), X[:, 0] ** 2])


def coarse_runs():
    cheap, X = cube(30, 2, seed=3), cube(12, 2)
    coarse = study(cheap, np.sin(cheap @ [4, 1]))[0]
    return study(X, 2 * np.sin(X @ [4, 1]) + X[:, 1] ** 2, {"baseline": coarse})


def an_output_fails():
    X = cube(40, 2)
    Y = np.c_[X[:, 1], np.where(X[:, 0] > 0.6, np.nan, X[:, 0])]
    model = rkhs.MultiOutputMetaModel(on_failed="model")
    return model.fit(X, Y), X[:6]


def additive_scenarios():
    X = np.c_[np.repeat(cube(12, 2), 4, axis=0), cube(48, 1, seed=2)]
    return study(X, X @ [2, 1, 2] + np.repeat(0.2 * noise(12), 4), {"max_order": 1})


def holidays():
    X = np.c_[np.tile(np.arange(20.0), 3), cube(60, 1)]
    y = X[:, 1] + 2 * (X[:, 0] == 2) + 3 * (np.arange(60) < 8) + 0.05 * noise(60)
    X[:8, 1] = np.nan
    return study(X, y)


STUDIES = [
    *(skewed, declared, decades, ridge, jump, ripple, bounded, varying_noise, known_errors),
    *(scenarios, replicates, switched, crashes, curves, two_outputs),
    *(coarse_runs, an_output_fails, additive_scenarios, holidays),
]
#: The release of format 2 had no known errors and no failed runs.
OF_FORMAT_2 = [skewed, declared, decades, ridge, scenarios, curves]


def answers(model, X):
    mean, std = model.predict(X, return_std=True)
    found = {"mean": mean, "std": std, "total": model.total_indices_}
    found["summary"] = model.summary().total
    for name in ("predict_quantiles", "predict_noise"):
        if hasattr(model, name):
            found[name] = getattr(model, name)(X)
    if getattr(model, "on_failed", None) == "model":
        found["predict_failure"] = model.predict_failure(X)
    if hasattr(model, "predict_quantiles") or mean.ndim == 1:
        found["intervals"] = rkhs.sobol_intervals(model, random_state=0).total
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def path_of(number):
    return FOLDER / f"studies-format-{number}.pickle.xz"


def saved(number):
    """Return each study's name, its model as bytes, its rows and its answers."""
    return pickle.loads(lzma.decompress(path_of(number).read_bytes()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    number, records = rkhs.RKHSGroupLasso().__getstate__()["_format_version"], []
    for make in OF_FORMAT_2 if number == 2 else STUDIES:
        model, X = make()
        records.append((make.__name__, pickle.dumps(model, 5), X.tolist(), answers(model, X)))
    with path_of(number).open("xb") as file:
        file.write(lzma.compress(pickle.dumps(records, 5)))
