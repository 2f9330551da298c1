import numpy as np
import pytest
from made_tables import by_kind

from sklearn_rkhsmeta import (
    COSSORegressor,
    RKHSGroupLasso,
    RKHSMetaModelCV,
    RKHSRidgeGroupSparse,
    SensitivityWarning,
)

rng = np.random.default_rng(0)
X, NOISE = rng.random((150, 3)), rng.normal(size=150)
A, B, C = X.T
SMOOTH = 5 + np.sin(4 * A) + 2 * B * C


def spoilt(y, rows, values):
    y = np.array(y, dtype=float)
    y[rows] = values
    return y


FAILED = {
    "code": (SMOOTH, [17], -99),
    "zeros": (SMOOTH, [3, 40, 77, 149], 0),
    "two codes": (SMOOTH, [5, 6], [-1, 9999]),
    "zeros within the range": (SMOOTH - 4.5, np.sort(np.argsort(SMOOTH)[-30::12]), 0),
    "a time limit": (SMOOTH, [1, 2, 90], 23.7),
    "where a solver fails": (SMOOTH, np.flatnonzero(A > 0.96), -999),
    "among peaks": (1 / (A + 0.01) + B, [60], -99),
    "among whole numbers": ((10 * SMOOTH).round(), [8], -1),
    "diverged": (SMOOTH, [33], 3.1e12),
    "other units": (SMOOTH, [20, 21], 1000 * SMOOTH[20:22]),
    "a slip": (SMOOTH + 0.1 * NOISE, [70], SMOOTH[70] + 4),
}


@pytest.mark.parametrize("name", FAILED)
def test_failed_runs_are_listed(name):
    y, rows, values = FAILED[name]
    with pytest.warns(SensitivityWarning):
        model = RKHSRidgeGroupSparse().fit(X, spoilt(y, rows, values))
    assert f" {', '.join(map(str, rows))})" in by_kind(model)["outliers"]


def test_a_long_list_of_failed_runs_is_cut():
    with pytest.warns(SensitivityWarning, match="18, 19 and 25 more"):
        RKHSGroupLasso().fit(X, spoilt(SMOOTH, range(45), -999))


def test_positions_count_the_rows_of_zero_weight_and_nothing_is_dropped():
    y, weight = spoilt(SMOOTH, [50], -99), spoilt(np.ones(150), [0, 1], 0)
    with pytest.warns(SensitivityWarning, match="position 50\\)"):
        model = RKHSGroupLasso(mu_ratio=1).fit(X, y, weight)
    assert model.intercept_ == pytest.approx(y[2:].mean())
    assert by_kind(RKHSGroupLasso().fit(X, y, spoilt(weight, [50], 0))) == {}


def test_held_out_errors_show_a_failed_run():
    with pytest.warns(SensitivityWarning, match="position 7\\)"):
        RKHSMetaModelCV(random_state=0).fit(X[:60], spoilt(SMOOTH, [7], SMOOTH[7] - 5)[:60])


def test_a_count_is_judged_by_its_deviance():
    counts = np.random.default_rng(0).poisson(np.exp(3 + 2 * A))
    model, row = COSSORegressor(family="poisson"), int(A.argmax())
    assert by_kind(model.fit(X, counts)) == {}
    with pytest.warns(SensitivityWarning, match=f"position {row}\\)"):
        model.fit(X, spoilt(counts, [row], 0))


REAL = {
    "pole": np.sign(A - 0.5) / (B + 0.005),
    "lognormal": np.exp(2 * NOISE + A),
    "narrow peak": np.exp(-60 * np.sum((X - 0.4) ** 2, axis=1)),
    "step": (A > 0.5) + 0.01 * B,
    "clipped at zero": np.maximum(SMOOTH - 4.7, 0),
    "rare events": 1.0 * (NOISE > 2),
    "small counts": rng.poisson(2 * A),
}


@pytest.mark.parametrize("name", REAL)
def test_extreme_but_real_responses_are_no_outliers(name):
    assert "outliers" not in by_kind(RKHSRidgeGroupSparse().fit(X, REAL[name]))


ROUNDING = {
    "of a constant": (0.7 + 30 * A) - 30 * A,
    "of zero": np.sin(A) ** 2 + np.cos(A) ** 2 - 1,
    "in single precision": (np.float32(7.3) + A.astype("f4")) - A.astype("f4"),
}


@pytest.mark.parametrize("model", [RKHSGroupLasso(), RKHSMetaModelCV()], ids=["fixed", "learned"])
@pytest.mark.parametrize("name", ROUNDING)
def test_rounding_has_no_index(name, model):
    assert np.ptp(ROUNDING[name]) > 0
    assert not model.fit(X, ROUNDING[name]).total_indices_.any()
    assert "constant" in by_kind(model)


@pytest.mark.parametrize("y", [1e-30 * A, 1e12 + A, 1e9 + (A > 0.5), (1e-12 * A).astype("f4")])
def test_a_small_but_real_variation_has_its_index(y):
    assert RKHSGroupLasso().fit(X, y).total_indices_[0] > 0.95


def test_a_model_that_barely_leaves_the_constant_has_no_index():
    assert RKHSGroupLasso(mu_ratio=1 - 1e-3, tol=1e-12).fit(X, SMOOTH).groups_
    model = RKHSGroupLasso(mu_ratio=1 - 1e-7, tol=1e-12).fit(X, SMOOTH)
    assert model.groups_ == []
    assert np.ptp(model.predict(X)) == 0
    searched = RKHSMetaModelCV(kernel="matern", max_order=1, gammas=[0], mu_ratios=[1 - 3e-4])
    assert searched.set_params(tol=1e-12).fit(X, SMOOTH).groups_ == []


def test_a_gap_excuses_an_error_that_the_missing_input_could_cause():
    table, y = np.column_stack([A, B > 0.7]), A + (B > 0.7) + 0.01 * NOISE
    table[np.argmax(B), 1] = np.nan
    assert "outliers" not in by_kind(RKHSGroupLasso().fit(table, y))
