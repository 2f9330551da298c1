"""From a fitted model to its summary."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._sensitivity.summary import Summary


class SummaryMixin:
    """Gives an `ANOVAModel` its `summary`."""

    def summary(self: Any) -> Summary:
        """Return the indices by column name, with any reason to doubt them.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        score, n_groups = self._validation_r2, len(self.groups_)
        title = f"{type(self).__name__}: {n_groups} groups of {len(self._columns)} inputs"
        if score is not None:
            title += f", validation {'R²' if self._loss.quadratic else 'D²'} {score:.3f}"
        return Summary(
            title,
            tuple(self._names),
            self.first_order_indices_.copy(),
            self.total_indices_.copy(),
            self.shapley_effects_.copy(),
            dict(self.sobol_indices_),
            score,
            self._cautions(),
        )
