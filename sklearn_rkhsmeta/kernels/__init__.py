"""Kernels on [0, 1], to pass as the ``kernel`` of an estimator.

An estimator maps each numeric input to [0, 1] and centres the kernel under that input's law.
"""

from ._families import Brownian, Categorical, Custom, Gaussian, Kernel, Matern, Polynomial, Sobolev

__all__ = [
    "Brownian",
    "Categorical",
    "Custom",
    "Gaussian",
    "Kernel",
    "Matern",
    "Polynomial",
    "Sobolev",
]

# A saved model names its kernels by this public path.
for _name in __all__:
    globals()[_name].__module__ = __name__
