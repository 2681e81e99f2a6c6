"""Workers read the instruments' files, and the client only steers."""

from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import dask_cluster, run

from specloom.flows import batch
from specloom.flows import run as flow
from specloom.flows.campaign import Campaign, run_campaign
from specloom.kernels.simulation.scenes import make_scene
from specloom.recipe import make_recipe
from specloom.runtime.progress import Progress
from specloom.storage.cubes import source
from specloom.storage.files.location import Location
from specloom.storage.results.archive import Archive


def write_envi(stem, data, interleave):
    data.transpose({"bip": (0, 1, 2), "bsq": (2, 0, 1)}[interleave]).tofile(f"{stem}.dat")
    sizes = "lines = {}\nsamples = {}\nbands = {}\n".format(*data.shape)
    falling = ",".join(map(str, range(2000, 2000 - data.shape[2], -1)))
    Path(f"{stem}.hdr").write_text(
        f"ENVI\n{sizes}data type = 4\ninterleave = {interleave}\nbyte order = 0\nwavelength = {{{falling}}}\n"
    )
    return f"{stem}.hdr"


def test_a_file_read_in_place_gives_what_its_copy_gives(scene, monkeypatch):
    data = scene.measure()
    data[..., 17] = np.nan
    recipe = {"crop.range": [1720, 1995], "particles.enabled": True, "stream.components": 3}
    copied = run(write_envi("map", data, "bip"), recipe)
    monkeypatch.setattr(source, "IN_PLACE_BYTES", 0)
    monkeypatch.setattr(source, "write_acquisition", None)
    in_place = run("map.hdr", recipe)
    assert in_place.attrs["specloom"]["warnings"] == copied.attrs["specloom"]["warnings"]
    for group in ("unmix", "particles", "stream"):
        assert in_place[group].equals(copied[group])


@pytest.mark.skipif(not hasattr(psutil.Process, "io_counters"), reason="the system does not count reads")
def test_the_client_of_a_cluster_reads_no_spectra():
    Path("archive").mkdir()
    data = make_scene("grains", (240, 260), 300, 3).measure()  # 75 MB
    for interleave in ("bip", "bsq"):
        write_envi(f"archive/{interleave}", data, interleave)
    expected = run("archive/bip.hdr")["unmix/spectra"]
    with dask_cluster() as (address, _):
        places = Archive(Location.of("archive"), Location.of("results"))
        before = psutil.Process().io_counters()
        rows, _ = run_campaign(
            Campaign(places, make_recipe(), flow.Options(scheduler=address, prefect=False)), Progress()
        )
        after = psutil.Process().io_counters()
        assert [row.status for row in rows] == ["complete"] * 2
        assert after.read_chars - before.read_chars + after.write_chars - before.write_chars < 0.8 * data.nbytes
        np.testing.assert_array_equal(run("archive/bsq.hdr", scheduler=address)["unmix/spectra"], expected)
    np.testing.assert_array_equal(
        run("archive/bip.hdr", result="results/bip.zarr", overwrite=False)["unmix/spectra"], expected
    )


def test_acquisitions_run_whole_while_enough_of_them_wait(scene, monkeypatch):
    Path("archive").mkdir()
    for k in range(5):
        np.save(f"archive/{k}.npy", scene.measure()[:12, :12])
    in_blocks, update = [], batch._update
    monkeypatch.setattr(batch, "SMALL_BYTES", 0)
    monkeypatch.setattr(batch, "_FEWEST_WAITING", 0)
    monkeypatch.setattr(
        batch, "_update", lambda order, *rest: in_blocks.append(order.item.name) or update(order, *rest)
    )
    places = Archive(Location.of("archive"), Location.of("results"))
    run_campaign(Campaign(places, make_recipe(), flow.Options(workers=1, prefect=False), parallel=1), Progress())
    assert in_blocks == ["3.npy", "4.npy"] and len(list(Path("results").glob("*/report.html"))) == 5
