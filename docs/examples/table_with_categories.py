"""A real table with a category, gaps and dependent columns, fitted as it comes.

The data are the UCI wine recognition table (M. Forina and others), which scikit-learn ships.
"""

import numpy as np
from sklearn.datasets import load_wine

from sklearn_rkhsmeta import RKHSMetaModelCV

wine = load_wine(as_frame=True)
table = wine.data.assign(cultivar=wine.target_names[wine.target])
# The table is complete, so we blank a few cells to show that gaps need no care.
table["hue"] = table["hue"].mask(np.arange(len(table)) % 20 == 0)
colour = table.pop("color_intensity")

model = RKHSMetaModelCV(sobol_method="ancova", random_state=0).fit(table, colour)
print(model.summary())
