import numpy as np
import pytest

from sklearn_rkhsmeta import RKHSGroupLasso, kernels


class Bell(kernels.Kernel):
    length = 2.0

    def __call__(self, x, z):
        return np.exp(-0.5 * ((x - z) / self.length) ** 2)


@pytest.mark.parametrize("wrap", [kernels.Custom, lambda kernel: kernel])
def test_a_reused_kernel_is_read_afresh_at_each_fit(wrap):
    X = np.random.default_rng(0).random((100, 1))
    y, bell = np.sin(20 * X[:, 0]), Bell()
    model = RKHSGroupLasso(kernel=wrap(bell), basis="spectral")
    for bell.length in (2.0, 0.1):
        named = RKHSGroupLasso(kernel=kernels.Gaussian(bell.length), basis="spectral")
        assert model.fit(X, y).predict(X) == pytest.approx(named.fit(X, y).predict(X))
