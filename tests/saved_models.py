"""One small fitted model of each kind. Run this file to save them under a new format number."""

import pickle
from pathlib import Path

import numpy as np

import sklearn_rkhsmeta as rkhs
from sklearn_rkhsmeta._saving.plain import FORMAT

FOLDER = Path(__file__).parent / "data"


def table():
    rng = np.random.default_rng(0)
    numbers, codes = rng.random((48, 2)), np.arange(48) % 3
    X = np.column_stack([numbers.astype(object), np.array(["a", "b", "c"], dtype=object)[codes]])
    X[0, 0] = None
    return X, 1 + 3 * numbers[:, 1] * numbers[:, 0] + codes


def fitted_models():
    X, y = table()
    regressors = [
        rkhs.RKHSGroupLasso(basis="gram", kernel=rkhs.kernels.Matern(0.5, 2.5), periodic={1: 2}),
        rkhs.RKHSRidgeGroupSparse(basis="spectral", kernel="gaussian"),
        rkhs.RKHSMetaModelCV(random_state=0),
        rkhs.COSSORegressor(family="gamma", basis="subset", n_basis=9, random_state=0),
        rkhs.COSSORegressorCV(family="poisson", random_state=0),
        rkhs.ANOVAKernelTransformer(output="sum"),
        rkhs.ANOVAKernelTransformer(output="features", kernel="quad"),
        rkhs.SobolSelector(rkhs.RKHSGroupLasso(kernel="linear")),
    ]
    classifiers = [rkhs.COSSOClassifier(), rkhs.COSSOClassifierCV(random_state=0)]
    labels = np.array(["low", "middle", "high"])[np.digitize(y, [2, 3.2])]
    several = rkhs.MultiOutputMetaModel(rkhs.RKHSMetaModelCV(random_state=0), n_components=1)
    return [
        *(model.fit(X, y) for model in regressors),
        *(model.fit(X, labels) for model in classifiers),
        several.fit(X, np.outer(y, [1, -2, 3])),
        rkhs.RKHSRidgeGroupSparse(basis="gram", kernel="quad").fit(X, y),
    ]


def output(model, X):
    if isinstance(model, rkhs.SobolSelector):
        return np.r_[model.get_support(), model.transform(X).shape]
    for method in ("predict_proba", "predict", "transform"):
        if hasattr(model, method):
            return getattr(model, method)(X)
    raise TypeError(model)


if __name__ == "__main__":
    X = table()[0][:8]
    records = [(pickle.dumps(model, 5), output(model, X).tolist()) for model in fitted_models()]
    with (FOLDER / f"models-format-{FORMAT}.pickle").open("xb") as file:
        pickle.dump(records, file, 5)
