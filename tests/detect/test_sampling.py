import numpy as np
import pytest

from mainswatch.detect.sampling import Sampler, golden_lots, strided_lots

ROWS = np.arange(1000)


def sampled(lots, size, **more):
    sampler = Sampler(lambda rows, keep: rows[keep])
    for first in range(0, len(ROWS), size):
        own = ROWS[first : first + size]
        sampler.add(own, lots(own), 100, **{name: values[own] for name, values in more.items()})
    return np.concatenate(sampler.parts)


@pytest.mark.parametrize("size", [1, 37, 1000])
def test_the_sample_is_bounded_and_the_same_however_it_is_cut(size):
    np.testing.assert_array_equal(sampled(strided_lots, size), ROWS[::16])
    np.testing.assert_array_equal(sampled(golden_lots, size), ROWS[golden_lots(ROWS) < 1 / 16])
    np.testing.assert_array_equal(sampled(strided_lots, size, sizes=np.full(1000, 2)), ROWS[::32])
