"""The methods that put a question to a model's emulator, for one output and for many."""

from typing import Any

import numpy as np

from .._emulator.access import emulator_of, encoded
from .._emulator.base import Emulator
from .._limits import check_memory
from .._parallel import own_threads, threaded_rows
from .._questions.arguments import read_count, read_flag
from .._questions.gradient import gradient
from .._questions.summary import Summary, summarise
from .._seeds import generator
from .._typing import Array

#: A draw holds up to a few thousand random coefficients, however few the rows.
MAX_DRAWS = 100_000


class Explained:
    """What every model can say."""

    def _rows(
        self, X: Any, what: str, depth: int = 1, needs_noise: bool = False
    ) -> tuple[Emulator, Array]:
        """Refuse a table whose results, at `depth` numbers an output, would not fit in memory."""
        emulator, rows = emulator_of(self), encoded(self, X)
        size = len(rows) * len(emulator.outputs) * depth
        check_memory(size, f"The {what}", "Ask for fewer rows at a time.")
        if needs_noise and not emulator.has_noise:
            raise ValueError(
                "This model holds no posterior of its noise, so it gives no standard deviations, "
                "quantiles or draws. Those come from RKHSMetaModelCV with kernel='auto'; a model "
                "that was saved without a posterior must be fitted again."
            )
        return emulator, rows

    def predict_contributions(self, X: Any) -> Array:
        """Return what each input adds to each row's prediction.

        Each term is shared equally among its inputs, which gives the Shapley values under the
        input law. They add up to the prediction less its mean under that law, which for one output
        is `intercept_`. With a link they are on its scale. A remainder, if `summary` names one, is
        shared out as its variance is.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs. A missing value contributes nothing.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            With many outputs, or three or more classes, a last axis runs over those.
        """
        emulator, rows = self._rows(X, "contributions", len(emulator_of(self).inputs))
        with own_threads():
            found = emulator.contributions(rows)
        return found[:, :, 0] if emulator.outputs.is_scalar else found

    def predict_gradient(self, X: Any) -> Array:
        """Return the derivatives of the prediction, in the units of the table.

        They are those of `predict`, or of a classifier's probabilities. At an end of an input's
        range they are taken from inside it. Give them to an optimiser: its own differences may
        take steps so small that they show only the rounding of the predictions.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (n_samples, n_outputs, n_features)
            NaN for a categorical input and at a missing value. Of two classes it is the second
            one's; three or more are the outputs.
        """
        emulator, rows = self._rows(X, "gradients", len(emulator_of(self).inputs))
        with own_threads():
            return emulator.outputs.shaped(gradient(emulator, rows))

    def summary(
        self,
        *,
        confidence_level: float | None = None,
        sets: Any = None,
        input_distribution: Any = None,
    ) -> Summary:
        """Return the indices by column name, with any reason to doubt them.

        Parameters
        ----------
        confidence_level : float, default=None
            Adds intervals of this nominal coverage, such as 0.9. It needs a cross-validated
            estimator with ``kernel="auto"``, and cannot go with `input_distribution`.
        sets : dict, default=None
            From a name to a list of columns, by name or position. Each set then counts as one
            input, and a column in no set stands alone. Sets cannot overlap.
        input_distribution : distribution, list or dict, default=None
            Gives the indices, the mean and the variance of the same fitted function under this
            law of independent inputs. It takes the forms of the estimator's parameter, and a
            column's law may also be a dict from value to probability. A column that is left
            out, or None, keeps the law of the fit.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``to_frame()``. For many
            outputs it is a `MultiOutputSummary`, with the aggregate indices and each output's.
        """
        emulator, name = emulator_of(self), type(self).__name__
        with own_threads():
            return summarise(emulator, name, confidence_level, sets, input_distribution)


class Uncertain(Explained):
    """What a regression can say of a new run. With many outputs, a second axis runs over them."""

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the response, and say how sure that is if asked.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs. A missing value is averaged out. Past the range of an input, a learned
            model goes on for a margin and then stays flat, while its standard deviation grows.
        return_std : bool, default=False
            Whether to return the standard deviations too. It needs ``kernel="auto"``.

        Returns
        -------
        mean : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The predictions.
        std : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The standard deviation of a new observation about each, noise included.
        """
        emulator, rows = self._rows(X, "predictions", needs_noise=return_std)
        with own_threads():
            mean, shaped = emulator.from_link(emulator.quick_link(rows)), emulator.outputs.shaped
            if not return_std:
                return shaped(mean)
            return shaped(mean), shaped(np.sqrt(emulator.variance(rows, mean)))

    def predict_quantiles(self, X: Any, quantiles: Any = (0.05, 0.95)) -> Array:
        """Predict quantiles of a new observation. They follow the response's skew and bounds.

        It needs ``kernel="auto"``. Outputs that are mixed from components have no skew.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.
        quantiles : array-like of shape (n_quantiles,), default=(0.05, 0.95)
            Probabilities, each strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles) or (n_samples, n_outputs, n_quantiles)
            The quantiles, noise included.
        """
        levels = np.atleast_1d(quantiles)
        is_list = levels.ndim == 1 and len(levels) > 0 and levels.dtype.kind in "fiu"
        if not (is_list and np.all((levels > 0) & (levels < 1))):
            raise ValueError(f"quantiles is {quantiles!r}; give numbers strictly between 0 and 1.")
        emulator, rows = self._rows(X, "quantiles", len(levels), needs_noise=True)
        with own_threads():
            return emulator.outputs.shaped(emulator.quantiles(rows, levels.astype(float)))

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, noise: bool = True
    ) -> Array:
        """Draw from the posterior, jointly over the rows and the outputs.

        They are the draws behind every interval, so any function of them gets its own. With the
        noise, they have the spread of the error bars. Time and memory are linear in the rows. It
        needs ``kernel="auto"``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_features)
            The inputs.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or None, default=0
            Without the noise, one seed and `n_samples` give the same functions at any rows.
        noise : bool, default=True
            Whether to draw new observations, or the function alone.

        Returns
        -------
        ndarray of shape (n_rows, n_samples) or (n_rows, n_outputs, n_samples)
            The draws.
        """
        n_draws, noise = read_count(n_samples, "n_samples", MAX_DRAWS), read_flag(noise, "noise")
        emulator, rows = self._rows(X, "draws", 2 * n_draws, needs_noise=True)
        rng = generator(random_state)
        with own_threads():
            draws = emulator.draws(n_draws, rng)
            found = draws(rows, emulator.noise_scores(len(rows), n_draws, rng) if noise else None)
        return emulator.outputs.shaped(emulator.outputs.snapped(found, noise))

    def predict_noise(self, X: Any) -> Array:
        """Predict the standard deviation of the noise, known errors included.

        It needs ``kernel="auto"``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            One value for all rows, unless the runs show beyond chance that it varies. What
            the components of many outputs leave out counts as noise.
        """
        emulator, rows = self._rows(X, "noises", needs_noise=True)
        with own_threads():
            return emulator.outputs.shaped(np.sqrt(emulator.noise(rows)))

    def predict_failure(self, X: Any) -> Array:
        """Predict the probability that a run gives no output. It needs ``on_failed="model"``.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_samples,)
            The probabilities. They are zero if no run failed.
        """
        emulator, rows = self._rows(X, "chances", depth=0)
        with own_threads():
            return threaded_rows(emulator.known_failures.probability, rows)
