"""Draw the README's picture: python docs/images/draw.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_rkhsmeta import RKHSMetaModelCV, datasets, plot, sobol_intervals


def main():
    X, y = datasets.ishigami().sample(300, noise=1.0, random_state=0)
    X = pd.DataFrame(X, columns=["angle", "phase", "offset"])
    model = RKHSMetaModelCV(random_state=0).fit(X, y)

    figure, axes = plt.subplots(
        1, 4, figsize=(12, 2.9), width_ratios=[1.2, 1, 1, 1.1], layout="constrained"
    )
    plot.sobol_indices(model, sobol_intervals(model, X, y, random_state=0), ax=axes[0])
    for ax, group in zip(axes[1:], ["angle", "phase", ("angle", "offset")], strict=True):
        plot.component(model, X, group, ax=ax)
    figure.savefig(Path(__file__).with_name("ishigami.png"), dpi=100)


if __name__ == "__main__":
    main()
