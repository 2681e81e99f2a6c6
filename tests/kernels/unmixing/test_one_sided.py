import numpy as np
import pytest
from helpers import CLEAN, RAW, accuracy, run

from specloom import InputError
from specloom.kernels.simulation.scenes import make_scene
from specloom.kernels.unmixing.one_sided import one_sided_vertices


def lower_line(x, y):
    """I-ModPoly (Zhao et al. 2007, figure 2) with a line through the origin as its polynomial, step by step."""
    slope = x @ y / (x @ x)
    deviation = np.std(y - slope * x)
    kept, y = y <= slope * x + deviation, y.copy()
    while True:
        y = np.minimum(y, slope * x + deviation)
        slope = x[kept] @ y[kept] / (x[kept] @ x[kept])
        previous, deviation = deviation, np.std(y - slope * x)
        if abs(previous - deviation) < 1e-6 * deviation:
            return slope


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_are_those_of_the_paper(seed):
    data = make_scene("particles", (40, 40), 200, 2, seed=seed, **CLEAN).measure().reshape(-1, 200).astype(float)
    first, second = (scores := data @ np.linalg.svd(data, full_matrices=False)[2][:2].T).T
    vertices, converged = one_sided_vertices(scores)
    assert converged
    np.testing.assert_allclose(vertices[:, 1], [lower_line(first, second), -lower_line(first, -second)], rtol=1e-4)


def test_it_unmixes_two_wires_and_no_more():
    scene = make_scene("wires", (40, 40), 300, 2, blur=2, **CLEAN)
    angle, worst = accuracy(run(scene.measure(), RAW | {"unmix.fit": "one-sided", "unmix.components": 2}), scene)
    assert angle < 4 and worst > 0.99
    with pytest.raises(InputError, match=r"needs .* unmix.components = 2"):
        run(scene.measure(), {"unmix.fit": "one-sided"})
