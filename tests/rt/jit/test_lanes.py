import numpy as np

from feo_rt.jit import kernel
from feo_rt.jit.lanes import (
    WIDTH,
    gather,
    lane,
    lane_array,
    lane_sum,
    load,
    load_run,
    sine_of_half_turns,
    store,
    store_run,
)


@kernel
def _work(table, values):
    a, b = load(values, 0, 0), load(values, 0, 1)
    store(values, 1, 0, np.where((a < b) & (a >= -1) | (b > 2.0), -a / b, np.sqrt(abs(a)) * 2 - max(a, b)))
    store(values, 1, 1, sine_of_half_turns(a))
    store(values, 1, 2, gather(table, np.floor(min(abs(a), 5.0)), 1))
    return lane(a + 1.0, 3), np.any(a == b)


def test_lanes_compute_as_numpy_does():
    table, values = np.arange(8.0).reshape(2, 4) ** 2, lane_array(2, 3)
    assert values.ctypes.data % (8 * WIDTH) == 0
    for seed in range(20):
        a, b = values[0, :2] = np.random.default_rng(seed).normal(0.0, 3.0, (2, WIDTH))
        assert _work(table, values) == (a[3] + 1.0, False)
        chosen = np.where((a < b) & (a >= -1) | (b > 2.0), -a / b, np.sqrt(abs(a)) * 2 - np.maximum(a, b))
        looked_up = (np.floor(np.minimum(abs(a), 5.0)) + 1) ** 2
        np.testing.assert_allclose(values[1], [chosen, np.sin(np.pi * a), looked_up], atol=1e-14)


@kernel
def _double_run(values, start, count):
    run = load_run(values, start, count)
    store_run(values, start, count, 2.0 * run)
    return lane_sum(run)


def test_a_run_touches_nothing_past_its_end():
    for count in (0, 3, WIDTH, 11):
        values, expected = np.arange(20.0), np.arange(20.0)
        run = expected[5 : 5 + min(count, WIDTH)]
        assert _double_run(values, 5, count) == run.sum()
        run *= 2.0
        assert values.tolist() == expected.tolist()
