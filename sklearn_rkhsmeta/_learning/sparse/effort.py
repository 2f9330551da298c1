"""A bound on the work of a search."""

#: What one core does in a second: operations of matrix products, and elementwise ones.
_PRODUCT_RATE, _ELEMENT_RATE = 2.5e10, 3.5e8
#: The interpreter's share of one step.
_STEP_SECONDS = 1e-4


class Effort:
    """An allowance of seconds, which are modelled and not timed: every machine gives one result."""

    def __init__(self, seconds: float) -> None:
        self._left = seconds

    def spend(self, products: float = 0.0, elements: float = 0.0, steps: float = 1.0) -> None:
        self._left -= products / _PRODUCT_RATE + elements / _ELEMENT_RATE + steps * _STEP_SECONDS

    @property
    def is_spent(self) -> bool:
        return self._left <= 0
