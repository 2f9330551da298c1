"""Select inputs in a pipeline, and compare thresholds."""

from sklearn.datasets import make_friedman1
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline

from sklearn_rkhsmeta import RKHSRidgeGroupSparse, SobolSelector

# Only the first five of the twelve inputs matter.
X, y = make_friedman1(400, n_features=12, noise=1.0, random_state=0)
selector = SobolSelector(RKHSRidgeGroupSparse(max_order=2))
pipeline = Pipeline([("select", selector), ("predict", KNeighborsRegressor())])
search = GridSearchCV(pipeline, {"select__threshold": [0.0, "auto", 0.15]}, cv=3).fit(X, y)

results = search.cv_results_
for point, score in zip(results["params"], results["mean_test_score"], strict=True):
    print(f"{point}: R² {score:.3f}")
print("kept:", search.best_estimator_["select"].get_support(indices=True))
