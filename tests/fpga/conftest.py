import numpy as np
import pytest

import tiadc


@pytest.fixture(scope="session")
def mismatched():
    """Make the exact calibration of a converter with random mismatches, whose offsets are in codes."""

    def make(branches=4, *, seed=0, band=None):
        random = np.random.default_rng([branches, seed])
        return tiadc.Calibration.from_delays(
            np.arange(branches) + random.uniform(-0.02, 0.02, branches),
            band,
            gains=1 + random.normal(0, 0.01, branches),
            offsets=random.normal(0, 3, branches),
        )

    return make
