import mmap

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scorefit.numerics.windows import Window, as_window

SIZE = 3 * 2**19


@pytest.mark.parametrize("shape", [(-1,), (-1, 3)])
@pytest.mark.parametrize("skip", [0, 3, 6])
@pytest.mark.parametrize("spare", [0, 300])
def test_a_window_holds_the_array_and_stays_on_its_pages(shape, skip, spare):
    memory = np.frombuffer(mmap.mmap(-1, 8 * SIZE))
    memory[:] = np.arange(SIZE)
    array = memory[skip : SIZE - spare].reshape(shape)
    window = as_window(array)
    assert_array_equal(jax.jit(Window.open)(window), array)
    assert window.flat.ctypes.data % 64 == 0
    # Up to the very end of the mapping there is no room to look further, so it is copied.
    assert np.shares_memory(window.flat, memory) == (spare > 0)
