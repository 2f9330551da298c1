"""A readable classifier for the Wisconsin diagnostic breast cancer table (Wolberg and others)."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from sklearn_rkhsmeta import COSSOClassifierCV

cancer = load_breast_cancer(as_frame=True)
labels = cancer.target_names[cancer.target]
X_train, X_test, y_train, y_test = train_test_split(cancer.data, labels, random_state=0)

model = COSSOClassifierCV(random_state=0).fit(X_train, y_train)
print(f"held-out accuracy {model.score(X_test, y_test):.3f}\n")
print(model.summary())
