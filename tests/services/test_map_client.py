import numpy as np
import pytest

from feo_rt.config.scenario import Gaussian
from feo_rt.errors import InputError
from feo_services.bus.wire import pack, unpack
from feo_services.map_client import map_update


def sent_grid(grid):
    update = unpack(pack(map_update("replace", grid, ())))
    return np.frombuffer(update.grid, "<f4").reshape(-1, update.columns)


def test_a_grid_keeps_its_layout_whatever_its_scale():
    assert sent_grid(1e200 * np.array([[1, 2, 4], [0, 0, 2]])).tolist() == [[0.25, 0.5, 1], [0, 0, 0.5]]


def test_a_grid_too_large_for_a_message_keeps_its_mass_in_place():
    grid = np.zeros((1500, 2100))
    grid[300:450, -1], grid[-1, 0] = 1.0, 150.0
    sent = sent_grid(grid)
    assert sent.shape == (1024, 1024)
    assert sent[204:308, -1].sum() == pytest.approx(sent.sum() / 2, rel=1e-5)
    assert sent[-1, 0] == pytest.approx(sent.sum() / 2, rel=1e-5)


def test_gaussians_may_be_an_array_and_may_have_weights():
    assert map_update("add", None, np.array([[1, 2, 0.3]])).gaussians == (Gaussian(1.0, (1.0, 2.0), 0.3),)
    assert map_update("add", None, [(1, 2, 0.3, 5)]).gaussians[0].weight == 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((None, ()), "exactly one"),
        (([[1]], [(0, 0, 1)]), "exactly one"),
        (([1, 2], ()), "shape"),
        (([[1, np.nan]], ()), "NaN"),
        (([[1, -1]], ()), "negative"),
        (([[1], [1, 2]], ()), "array of numbers"),
        ((None, [(0, 0)]), "not a Gaussian"),
        ((None, [(0, 0, 1)], float("nan")), "share"),
    ],
)
def test_what_the_planner_would_drop_unanswered_is_refused_here(arguments, words):
    with pytest.raises(InputError, match=words):
        map_update("add", *arguments)
