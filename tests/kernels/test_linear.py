import numpy as np
import pytest

from specloom.kernels import project_out, spline_basis
from specloom.kernels.linear import aligned


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("channels", [17, 64, 1015])
def test_aligned_rows_start_on_cache_lines_and_project_as_numpy_does(dtype, channels):
    basis = spline_basis(np.arange(channels), 6)
    rows = aligned(basis, np.dtype(dtype))
    assert [row.ctypes.data % 64 for row in rows] == [0] * 6 and not rows[:, channels:].any()
    spectra = np.random.default_rng(0).random((5, channels)).astype(dtype)
    expected = spectra - spectra @ basis.T @ basis
    project_out(spectra, basis)
    np.testing.assert_allclose(spectra, expected, atol=1e-5)
    with pytest.raises(ValueError, match="shape"):
        project_out(spectra, basis[:, 1:])


@pytest.mark.parametrize("curves", [4, 5, 10])
def test_a_spectrum_is_projected_alike_whichever_come_with_it(curves):
    basis, together = spline_basis(np.arange(333), curves), np.random.default_rng(1).random((11, 333), "f4")
    alone = together.copy()
    project_out(together, basis)
    for row in alone:
        project_out(row[None], basis)
    np.testing.assert_array_equal(alone, together)
