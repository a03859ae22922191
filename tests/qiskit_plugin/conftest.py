import pytest

from pp_plugins.qiskit import PauliPropagationEstimator, Truncation


@pytest.fixture(scope="session")
def values():
    """The Estimator's values for one pub, with nothing truncated but float dust."""

    def run(*pub, **options):
        estimator = PauliPropagationEstimator(truncation=Truncation(min_abs_coeff=1e-14), **options)
        return estimator.run([pub]).result()[0].data.evs

    return run
