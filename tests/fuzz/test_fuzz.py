"""The first seeds of each family. `make fuzz` runs many more."""

import pytest

from fuzz.families import FAMILIES, run_case


@pytest.mark.parametrize("family", FAMILIES)
def test_random_cases_agree_with_their_oracle(family):
    _, share = FAMILIES[family]
    for seed in range(10 + 3 * share):
        run_case(family, seed)
