"""Models of format 1 must open in every later release, so the archive that holds these three is never made again.

They were fitted to a simulated map with fringes. `spectra.npz` has some of its spectra, and what each model gave.
"""

import io
import json
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest
from helpers import cli
from mixtures import AXIS, cleaned_cube, domains, lines_of, mixed, noisy

import specloom
from specloom import InputError, make_recipe
from specloom.geometry.coordinates import Coordinate
from specloom.models import saving
from specloom.models.passes import InMemory
from specloom.models.records import DESCRIPTION
from specloom.models.subspace.request import Request
from specloom.models.unmixing.in_memory import score_in_memory


@pytest.fixture(autouse=True)
def models(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "fixtures/models-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)


@pytest.mark.parametrize("kind", ["cleaner", "unmixer", "namer"])
def test_a_model_of_format_1_gives_what_it_gave(kind):
    stored, model = np.load("spectra.npz"), specloom.load_model(f"{kind}.model")
    np.testing.assert_allclose(model.transform(stored["spectra"]), stored[kind], atol=1e-3 * stored[kind].max())
    assert json.loads(cli("info", f"{kind}.model", "--json").stdout)["model"] == kind
    assert kind in cli("info", f"{kind}.model").stdout


def test_a_subspace_is_saved_with_its_cleaning():
    data, recipe = noisy(mixed(lines_of(1, 2), domains(1, 2))).astype("f4"), make_recipe()
    subspace = score_in_memory(cleaned_cube(data), Request(recipe.reduce), InMemory())[0].subspace
    loaded = saving.load(subspace.save(Coordinate("spectral", AXIS), recipe, []), "it").model
    np.testing.assert_array_equal(loaded.apply(data.copy()).scores, subspace.apply(data.copy()).scores)


def rewritten(change):
    arrays = dict(np.load("unmixer.model"))
    described = json.loads(arrays[DESCRIPTION].tobytes())
    change(described, arrays)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays | {DESCRIPTION: np.frombuffer(json.dumps(described).encode(), "u1")})
    return buffer.getvalue()


class Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: rewritten(lambda described, _: described.update(format=2)), "newer Specloom. Upgrade"),
        (
            lambda: rewritten(lambda described, _: described["model"]["chain"]["steps"][0].update(kind="x")),
            "'x' is unknown",
        ),
        (lambda: rewritten(lambda _, arrays: arrays.pop("model/spectra")), "damaged"),
        (lambda: rewritten(lambda _, arrays: arrays.update({"model/subspace/weights": np.ones(3)})), "do not fit"),
        (lambda: rewritten(lambda _, arrays: arrays.update({"model/spectra": np.array([Trap()])})), "damaged"),
        (lambda: Path("unmixer.model").read_bytes()[:5000], "cut short"),
        (lambda: bytes(b ^ (k == 9000) for k, b in enumerate(Path("unmixer.model").read_bytes())), "damaged"),
        (lambda: pickle.dumps(Trap()), "not a model"),
        (lambda: Path("spectra.npz").read_bytes(), "not a model"),
    ],
)
def test_a_file_that_is_no_sound_model_is_refused(content, words):
    Path("bad.model").write_bytes(content())
    with pytest.raises(InputError, match=words):
        specloom.load_model("bad.model")
    assert not Path("sprung").exists()
