"""Sparse functional-ANOVA kernel models and their Sobol indices."""

__version__ = "0.1.0"
