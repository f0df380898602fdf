"""A script may give any number as one of numpy's, which QGIS by itself would read as 0."""

import numpy as np
import pytest
from toolbox import read, run


@pytest.mark.parametrize("whole, real", [(np.int64, np.float64), (np.uint16, np.float32)])
def test_numbers_of_numpy_give_the_beds_that_pythons_do(radar, whole, real):
    def beds(seed, cell_size, realizations):
        given = {**radar, "SEED": seed, "CELL_SIZE": cell_size, "REALIZATIONS": realizations}
        return read(run("sgs", **given)["OUTPUT"])

    np.testing.assert_array_equal(beds(whole(7), real(800), whole(2)), beds(7, 800.0, 2))
