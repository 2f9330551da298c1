"""A tracer's concentration over time, from runs to pictures. It needs pandas and matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from sklearn_rkhsmeta import MultiOutputMetaModel, RKHSMetaModelCV, plot, sobol_intervals

laws = {
    "dose": stats.uniform(80, 40),
    "uptake": stats.uniform(0.8, 1.2),
    "decay": stats.uniform(0.1, 0.15),
}
hours = np.linspace(0.1, 12, 120)


def simulator(runs):
    dose, uptake, decay = runs.to_numpy().T[:, :, None]
    return dose * uptake / (uptake - decay) * (np.exp(-decay * hours) - np.exp(-uptake * hours))


unit = stats.qmc.LatinHypercube(len(laws), seed=0).random(40)
X = pd.DataFrame({name: laws[name].ppf(u) for name, u in zip(laws, unit.T, strict=True)})
curves = simulator(X)

model = MultiOutputMetaModel(RKHSMetaModelCV(input_distribution=laws, random_state=0))
model.fit(X, curves)
print(f"{model.n_components_} components; least validation R² {model.validation_r2_.min():.3f}")
for step in (0, 24, 119):
    print(f"At {hours[step]:.1f} h, {X.columns[model.total_indices_[step].argmax()]} leads.")

figure, axes = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
axes[0].plot(hours, curves.T, color="grey", linewidth=0.5)
axes[0].set(xlabel="hours", ylabel="concentration")
intervals = sobol_intervals(model, random_state=0)
plot.indices_along_outputs(model, hours, intervals=intervals, ax=axes[1]).set_xlabel("hours")
plt.show()
