"""Which inputs can be told from noise: Bayesian subset selection on a few features an input."""
