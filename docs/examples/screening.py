"""Screen 1,000 inputs, then fit a meta-model on the few that matter."""

import numpy as np
from scipy.stats import qmc, uniform

from sklearn_rkhsmeta import RKHSMetaModelCV, randomized_pick_freeze

N_INPUTS = 1000
LAW = uniform(0, 1)


def simulator(X):
    """Four main effects and one mild interaction, hidden among the inputs."""
    a, b, c, d = X[:, [17, 230, 512, 871]].T
    return np.sin(2 * np.pi * a) + 2 * b**2 + c + np.exp(d) + 3 * (b - 0.5) * (c - 0.5)


screening = randomized_pick_freeze(
    simulator, LAW, n_features=N_INPUTS, n_subsets=60, n_samples=500, random_state=0
)
kept = screening.support
print(f"{screening.n_evaluations:,} evaluations kept {kept.size} of {N_INPUTS:,} inputs:")
for column, position in enumerate(kept):
    index, error = screening.first_order_indices[position], screening.standard_errors[position]
    print(f"  input {position:3}: {index:.3f} +/- {error:.3f}, column {column} of the meta-model")

# The other inputs still vary, so any effect that the screening missed shows up as noise.
X = LAW.ppf(qmc.LatinHypercube(N_INPUTS, seed=0).random(60))
model = RKHSMetaModelCV(input_distribution=LAW, random_state=0).fit(X[:, kept], simulator(X))
print(model.summary())
