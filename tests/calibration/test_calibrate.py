from pathlib import Path

import numpy as np
import pytest
from helpers import cli, measured, run, write_cube
from samples import lines
from series import peaks_of

from specloom import InputError
from specloom.calibration.fitting import STANDARDS, calibrate
from specloom.declarations.preprocessing import Read
from specloom.storage.files.location import Location

AXIS = np.linspace(150, 3400, 2000)
TRUE = AXIS - 7 + 0.004 * AXIS + 1.5e-6 * (AXIS - 1500) ** 2
RESPONSE = np.exp(-(((AXIS - 1200) / 1500) ** 2))


def seen(positions, name="standard.csv"):
    rng, positions = np.random.default_rng(0), np.array(positions, float)
    light = peaks_of(TRUE, positions, rng.uniform(2e3, 2e4, len(positions)), np.full(len(positions), 7), 0.5)
    Path(name).write_text(lines(zip(AXIS, rng.poisson(RESPONSE * (light + 500)))))
    return name


def of(source, standard, degree=None):
    return calibrate(Location.of(source), standard, degree, None, None, Read())


@pytest.mark.parametrize("standard", ["polystyrene", "paracetamol", "cyclohexane"])
def test_a_bent_axis_is_corrected_and_another_substance_refused(standard):
    found = of(seen(STANDARDS[standard][1].split()), standard)
    assert np.abs(found.corrected(AXIS) - TRUE)[(TRUE > 620) & (TRUE < 2930)].max() < 0.15 and not found.warnings
    for other in set(STANDARDS) - {standard}:
        with pytest.raises(InputError, match=f"does not look like {other}"):
            of("standard.csv", other)


def test_silicon_gives_a_shift_and_a_misplaced_line_is_left_out():
    found = of(seen([520.7]), "Silicon")
    assert (
        found.correction == pytest.approx([np.interp(520.7, TRUE, TRUE - AXIS)], abs=0.1) and found.rms_residual is None
    )
    positions = np.arange(400, 3200, 230.0)
    Path("lines.txt").write_text("\n".join(map(str, positions + 2.5 * (positions == 1320))))
    assert [line.true for line in of(seen(positions), "lines.txt").lines if not line.used] == [1322.5]


def test_a_recipe_applies_both_corrections_and_the_result_records_them():
    Path("certified.csv").write_text(lines((shift, 1 + shift / 1000) for shift in range(100, 3600, 50)))
    Path("lamp.csv").write_text(lines(zip(AXIS, np.random.default_rng(0).poisson(1e4 * RESPONSE * (1 + TRUE / 1000)))))
    words = ("calibrate", seen(STANDARDS["paracetamol"][1].split()), "--standard", "paracetamol", "-o")
    assert "ASTM E1840" in cli(*words, "cal.json", "--lamp", "lamp.csv", "--certified", "certified.csv").stdout
    assert "is no calibration" in cli(*words, "lamp.csv", "--overwrite", status=2).stderr
    light = RESPONSE * (100 + peaks_of(TRUE, np.array([900.0, 2600]), np.full(2, 3e4), [15, 15], 1.0))
    source = write_cube("in.zarr", np.random.default_rng(0).poisson(light, (20, 2000)), AXIS)
    recipe = {"unmix.method": "none", "bands.windows": ["A=820,980", "B=2520,2680"], "bands.ratios": "A/B"}
    tree = run(source, recipe | {"calibration.file": "cal.json"})
    np.testing.assert_allclose(tree["bands/position"].mean("sample"), [900, 2600], atol=0.1)
    assert tree["bands/ratio"].mean() == pytest.approx(1, abs=0.01)
    assert tree.attrs["specloom"]["source"]["calibration"]["standard"] == "paracetamol"
    assert "Added to the axis" in Path("result.zarr/report.html").read_text()
    with pytest.raises(InputError, match="not as `specloom calibrate` writes it"):
        run(source, recipe | {"calibration.file": "lamp.csv"})


def test_measured_polystyrene():
    found = of(measured("native/PST10_iR785_OP01_8000msx8.l6s"), "polystyrene")
    assert len(found.lines) >= 8 and found.rms_residual < 1
