"""Fit the default model to a real table and to a simulator, and read the indices by name."""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from sklearn_rkhsmeta import RKHSMetaModelCV, datasets


def report(title, names, X, y):
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
    model = RKHSMetaModelCV(random_state=0).fit(X_train, y_train)
    print(f"\n{title}: held-out R² {model.score(X_test, y_test):.3f}")
    for group, index in model.sobol_indices_.items():
        print(f"  {' x '.join(names[a] for a in group):14}{index:.3f}")


diabetes = load_diabetes()
report("Diabetes", diabetes.feature_names, diabetes.data, diabetes.target)

problem = datasets.g_function(6)
names = [f"x{a}" for a in range(6)]
report("g-function", names, *problem.sample(150, noise=0.1, random_state=0))
print("  true values:", ", ".join(f"{s:.3f}" for s in list(problem.sobol_indices.values())[:7]))
