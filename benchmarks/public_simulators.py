"""The default beside six emulators, on the runs of fourteen public simulators.

Usage: python benchmarks/public_simulators.py FOLDER [STUDY ...]

The runs are not ours to distribute. FOLDER must hold STUDY-inputs.csv and STUDY-outputs.csv for
each study, with a header and one row a run. A failed value is empty or NaN. The script needs the
extra `benchmarks`, and its first run takes long, since three of the peers sample by MCMC.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from _peers import PEERS, TREES
from simulators import main


@dataclass(frozen=True)
class Study:
    """The tables come from the `source`, and have this `shape`: runs, inputs and outputs.

    Each split trains on `n_sites` distinct runs, with their replicates, and tests on the rest.
    The outputs that are `scored` are given by position.
    """

    source: str
    shape: tuple[int, int, int]
    n_sites: int
    scored: tuple[int, ...]
    n_splits: int = 3


STUDIES = {
    "airfoil": Study("paulcon/as-data-sets", (1755, 18, 2), 180, (0, 1), 2),
    "ato": Study("the R package hetGP", (3000, 8, 1), 80, (0,)),
    "boreal": Study("uaf-arctic-eco-modeling/dvm-dos-tem", (1000, 29, 28), 290, (0, 1, 20), 1),
    "building": Study("UCI Energy Efficiency", (768, 4, 1), 100, (0,)),
    "bwr": Study("pyMAISE", (2000, 7, 5), 70, (0, 3, 4)),
    "copper": Study("lanl/impala", (1000, 12, 164), 120, (12, 32, 84)),
    "cosmos": Study("astro-YYH/GokuEmu", (297, 10, 64), 100, (0, 63)),
    "fayans": Study("bandframework/surmise", (1000, 13, 99), 130, (0, 15, 35)),
    "heavyion": Study("bandframework/surmise", (485, 17, 110), 170, (0, 78, 92)),
    "indent": Study("lululxvi/deep-learning-for-indentation", (100, 3, 3), 30, (0, 1, 2)),
    "jules": Study("MetOffice/jules_ppe_gmd", (499, 32, 13), 320, (0, 2, 8)),
    "mhd": Study("paulcon/as-data-sets", (481, 5, 2), 50, (0, 1)),
    "ports": Study("the EMA Workbench", (1200, 9, 15), 150, (5, 7, 13)),
    "reactor": Study("pyMAISE", (1200, 4, 4), 60, (0, 1, 2)),
}


def read(folder, name):
    X, Y = (pd.read_csv(folder / f"{name}-{part}.csv") for part in ("inputs", "outputs"))
    study, shape = STUDIES[name], (*X.shape, Y.shape[1])
    if shape != study.shape:
        raise ValueError(
            f"The tables of {name} have {shape} runs, inputs and outputs. Those that were "
            f"measured, from {study.source}, have {study.shape}."
        )
    return X, Y


def training_and_test_rows(X, n_sites, seed):
    """Shuffle the distinct runs, so that replicates stay on one side."""
    sites = X.groupby(list(X), sort=False).ngroup().to_numpy()
    places = np.argsort(np.random.default_rng(seed).permutation(sites.max() + 1))[sites]
    return np.split(np.argsort(places, kind="stable"), [np.sum(places < n_sites)])


def problems(folder, names):
    for name in names:
        study, (table, outputs) = STUDIES[name], read(folder, name)
        rows = [training_and_test_rows(table, study.n_sites, k) for k in range(study.n_splits)]
        for k in study.scored:
            X, y = table.to_numpy(float), outputs.iloc[:, k].to_numpy(float)
            kept = [[side[np.isfinite(y[side])] for side in sides] for sides in rows]
            splits = [(X[train], y[train], X[test], y[test]) for train, test in kept]
            yield "public", f"{name}, {k}", PEERS | TREES, splits


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(STUDIES):
        sys.exit(f"{__doc__}\nThe studies are {', '.join(STUDIES)}.")
    main(problems(Path(sys.argv[1]), sys.argv[2:] or STUDIES))
