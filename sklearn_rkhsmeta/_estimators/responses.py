"""The two kinds of response: numbers and class labels."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets

from .._inputs.cells import refuse_error_marks
from .._inputs.response import read_numeric_response, read_response
from .._solver.losses import FAMILIES, BernoulliLoss, Loss, SquaredLoss
from .._typing import Array
from .fields import with_parameters
from .model import ANOVAModel


class Regressor(RegressorMixin, ANOVAModel):
    """Least squares."""

    @property
    def _loss(self) -> Loss:
        return SquaredLoss()

    def _read_response(self, y: Any, weight: Array, reset: bool) -> tuple[Array, Array]:
        name = "y" if reset else "y_val"
        response = read_numeric_response(y, len(weight), name)
        self._loss.check(response, name)
        return response, weight

    def predict(self, X: Any) -> Array:
        """Predict the mean of the response.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs. A missing value is averaged out. Predictions are flat beyond the range of
            an input's law. A learned or a polynomial kernel first goes on for a margin.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._loss.mean(self._linear_predictor(X))


@with_parameters
class FamilyRegressor(Regressor):
    """The likelihood that ``family`` names."""

    family: str = "gaussian"

    @property
    def _loss(self) -> Loss:
        return FAMILIES[self.family]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family in ("poisson", "gamma")
        return tags


@with_parameters
class Classifier(ClassifierMixin, ANOVAModel):
    """The logistic likelihood. With three or more classes, each is fitted against the rest."""

    class_weight: Any = None

    @property
    def _loss(self) -> Loss:
        return BernoulliLoss()

    @property
    def _n_outputs(self) -> int:
        return 1 if len(self.classes_) == 2 else len(self.classes_)

    def _read_response(self, y: Any, weight: Array, reset: bool) -> tuple[Array, Array]:
        raw = read_response(y, len(weight), "y" if reset else "y_val")
        labels = raw.values.astype(bool) if raw.kind == "boolean" else raw.values
        if raw.kind == "text":
            refuse_error_marks(raw)
            if np.asarray(y).dtype.kind == "U":
                labels = labels.astype(str)
        if reset:
            check_classification_targets(np.asarray(y).ravel() if raw.kind == "number" else labels)
            self.classes_: Array = np.unique(labels)
        known = np.isin(labels, self.classes_)
        if not known.all():
            raise ValueError(f"y_val holds the class {labels[~known][0]!r}, which y does not.")
        codes = np.searchsorted(self.classes_, labels)
        weight = weight * self._class_weight(codes, weight)[codes]
        present = self.classes_[np.unique(codes[weight > 0])].tolist()
        if reset and len(present) < 2:
            raise ValueError(
                f"y has only one class with positive weight, {present}; a classifier needs two."
            )
        return codes.astype(float), weight

    def _class_weight(self, response: Array, weight: Array) -> Array:
        totals = np.bincount(response.astype(np.intp), weight, len(self.classes_))
        if self.class_weight == "balanced":
            return totals.sum() / np.where(totals > 0, totals, 1) / len(totals)
        given, classes = self.class_weight or {}, self.classes_.tolist()
        unknown = [label for label in given if label not in classes]
        if unknown and any(label not in given for label in classes):
            raise ValueError(f"class_weight names {unknown}, but the classes are {classes}.")
        weights = np.array([given.get(label, 1.0) for label in classes], dtype=float)
        if not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError(f"class_weight is {given}; each must be finite and at least 0.")
        return weights

    def decision_function(self, X: Any) -> Array:
        """Return the log-odds.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            The log-odds of the second of two classes, or of each class against the rest.
        """
        return self._linear_predictor(X)

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            One column for each of `classes_`; each row sums to 1.
        """
        f = self.decision_function(X)
        return self._from_link(f.reshape(len(f), -1))

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of each class's probability, which is finite however small that is.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            One column for each of `classes_`.
        """
        f = self.decision_function(X)
        return log_expit(np.c_[-f, f]) if f.ndim == 1 else log_softmax(log_expit(f), axis=1)

    def _from_link(self, f: Array) -> Array:
        return expit(np.hstack([-f, f])) if f.shape[1] == 1 else softmax(log_expit(f), axis=1)

    def predict(self, X: Any) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from `classes_`.
        """
        f = self.decision_function(X)
        return self.classes_[(f > 0).astype(int) if f.ndim == 1 else f.argmax(axis=1)]
