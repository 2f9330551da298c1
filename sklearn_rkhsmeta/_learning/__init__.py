"""``kernel="auto"``: Bayesian models of the response, their average, and its ANOVA expansion.

`regression` and `families` hold the two recipes; start reading there.
"""
