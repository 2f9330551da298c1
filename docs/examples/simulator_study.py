"""Which inputs drive a beam's deflection? 120 runs, declared laws, and intervals."""

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_rkhsmeta import RKHSMetaModelCV, sobol_intervals

laws = {
    "load": stats.gumbel_r(10e3, 1.5e3),
    "length": stats.uniform(1.8, 0.4),
    "stiffness": stats.lognorm(0.08, scale=210e9),
    "width": stats.norm(0.08, 0.002),
    "height": stats.uniform(0.11, 0.02),
}
unit = stats.qmc.LatinHypercube(len(laws), seed=0).random(120)
runs = pd.DataFrame({name: law.ppf(u) for (name, law), u in zip(laws.items(), unit.T, strict=True)})
deflection = runs.eval("4 * load * length**3 / (stiffness * width * height**3)")
deflection *= np.random.default_rng(0).normal(1, 0.03, len(runs))  # Numerical noise.

model = RKHSMetaModelCV(input_distribution=laws, random_state=0).fit(runs, deflection)
print(model.summary())

intervals = sobol_intervals(model, runs, deflection, random_state=0)
print("\n90% intervals of the total indices")
print(pd.DataFrame(intervals.total, index=runs.columns, columns=["low", "high"]).round(3))
