"""Run a simulator that can crash in rounds, until every total index is known to within ±0.01."""

import numpy as np
from scipy import stats

from sklearn_rkhsmeta import RKHSMetaModelCV, initial_runs, sobol_intervals, suggest_runs

WIDTH, BATCH, BUDGET = 0.02, 15, 120
laws = [
    stats.uniform(0.8, 0.4),
    stats.uniform(0.8, 0.4),
    stats.uniform(0.3, 0.4),
    stats.norm(1, 0.1),
]


def simulator(X):
    """The amplitude of a driven oscillator. Its solver fails when a light mass is driven hard."""
    mass, stiffness, damping, frequency = X.T
    amplitude = 1 / np.hypot(stiffness - mass * frequency**2, damping * frequency)
    return np.where(frequency / mass > 1.25, np.nan, amplitude)


X = initial_runs(laws, 20, random_state=0)
y = simulator(X)
model = RKHSMetaModelCV(input_distribution=laws, on_failed="model", random_state=0)

while True:
    intervals = sobol_intervals(model.fit(X, y), random_state=0)
    widest = np.diff(intervals.total).max()
    print(f"{len(X)} runs, {np.isnan(y).sum()} crashed: the widest interval is {widest:.3f}")
    if widest <= WIDTH or len(X) >= BUDGET:
        break
    batch = suggest_runs(model, BATCH, random_state=len(X))
    X, y = np.vstack([X, batch]), np.r_[y, simulator(batch)]

print("Narrow enough." if widest <= WIDTH else "The budget is spent.")
print(intervals)
print(*model.summary().cautions)
