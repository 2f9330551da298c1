"""The emulators that the default is compared with. Each returns means and standard deviations.

Their predictions are kept in `downloads/`, since two of them take minutes.
"""

import contextlib
import io

import hetgpy
import numpy as np
import pyBASS
import pyBayesPPR
import pylibkriging
from _simulators import FOLDER
from joblib import Memory
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel


def kriging(X, y, X_test, objective="LL"):
    """Matérn 5/2 with a nugget, at the maximum of the likelihood."""
    model = pylibkriging.Kriging(y, X, "matern5_2", noise="nugget", objective=objective)
    return [values.ravel() for values in model.predict(X_test, True, False, False)[:2]]


def robust_kriging(X, y, X_test):
    """The same at the mode of RobustGaSP's posterior."""
    return kriging(X, y, X_test, "LMP")


def het_gp(X, y, X_test):
    model = hetgpy.hetGP()
    model.mleHetGP(X, y, covtype="Matern5_2", settings={"trace": -1})
    found = model.predict(X_test)
    return found["mean"], np.sqrt(found["sd2"] + found["nugs"])


def bass(X, y, X_test):
    model = pyBASS.bass(X, y, verbose=False)
    draws = model.predict(X_test, mcmc_use=np.arange(0, 1000, 5))
    return draws.mean(axis=0), np.sqrt(draws.var(axis=0) + model.samples.s2.mean())


def bayes_ppr(X, y, X_test):
    model = pyBayesPPR.bppr(X, y, silent=True)
    draws = model.predict(X_test, mcmc_use=np.arange(0, 1000, 5))
    return draws.mean(axis=0), np.sqrt(draws.var(axis=0) + model.samples.s2.mean())


def bart(X, y, X_test):
    from stochtree import BARTModel  # Only one script needs it.

    model = BARTModel()
    model.sample(X, y, X_test=X_test, general_params={"random_seed": 0})
    draws = model.y_hat_test
    return draws.mean(axis=1), np.sqrt(draws.var(axis=1) + model.global_var_samples.mean())


def shared_kriging(X, Y, X_test):
    """One Matérn 5/2 kernel for all outputs. It gives no error bars here."""
    lengths = np.full(X.shape[1], X.shape[1] ** 0.5)
    kernel = ConstantKernel() * Matern(lengths, (0.02, 1e3), nu=2.5) + WhiteKernel(1e-2, (1e-9, 10))
    return GaussianProcessRegressor(kernel).fit(X, Y).predict(X_test), 0.0


def component_kriging(X, Y, X_test):
    """A kernel for each principal component, up to 99.9% of the variance or 30 of them."""
    pca = PCA(min(PCA(0.999).fit(Y).n_components_, 30), whiten=True, svd_solver="full").fit(Y)
    scores = [shared_kriging(X, score, X_test)[0] for score in pca.transform(Y).T]
    return pca.inverse_transform(np.column_stack(scores)), 0.0


KRIGING = {"kriging": kriging, "robust kriging": robust_kriging}
PEERS = KRIGING | {"hetGPy": het_gp, "BASS": bass, "BayesPPR": bayes_ppr}
TREES = {"BART": bart}
CURVE_PEERS = {"shared kriging": shared_kriging, "kriged components": component_kriging}


@Memory(FOLDER, verbose=0).cache
def predict(name, X, y, X_test):
    """Give a peer its inputs in the unit cube, and a standardised response."""
    np.random.seed(0)
    low, width = X.min(axis=0), np.ptp(X, axis=0)
    centre, spread = y.mean(axis=0), np.sqrt(y.var(axis=0).mean())
    with contextlib.redirect_stdout(io.StringIO()):
        peer = (PEERS | TREES | CURVE_PEERS)[name]
        mean, std = peer((X - low) / width, (y - centre) / spread, (X_test - low) / width)
    return centre + spread * mean, spread * std
