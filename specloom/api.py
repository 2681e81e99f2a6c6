"""Specloom from Python."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from specloom.errors import DoubtfulResult, InputError
from specloom.recipe import Recipe, make_recipe
from specloom.storage.arrays.groups import read_record
from specloom.storage.arrays.stores import zarr_store
from specloom.storage.files.location import Location, PathLike
from specloom.storage.files.recipe_file import settings_in
from specloom.storage.results.result import open_result

if TYPE_CHECKING:
    import xarray

    from specloom.kernels.superres.resolution import Profile


def run(
    source: Any,
    result: PathLike,
    recipe: Recipe | Mapping[str, Any] | PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    prefect: bool = True,
    overwrite: bool = False,
) -> "xarray.DataTree":
    """Process a cube, as `specloom run` does, and open the result.

    Each doubt about the result is issued as a `DoubtfulResult` warning.

    Parameters
    ----------
    source
        A path, an array or an `xarray.DataArray`.
    result
        The Zarr store to write, local or on S3. An unfinished one is resumed.
    recipe
        A mapping with nested or dotted keys, the path of a TOML file, or a `Recipe`.
    workers
        Start this many worker processes. By default every core is used.
    scheduler
        The address of a Dask cluster to join instead.
    prefect
        Whether the run is a Prefect flow.
    overwrite
        Whether to replace a result that is already there.

    Returns
    -------
    xarray.DataTree
        The result, with a group for each stage.

    Examples
    --------
    >>> y, x = np.mgrid[:24, :24]
    >>> spots = np.stack([np.exp(-((y - 12) ** 2 + (x - centre) ** 2) / 12) for centre in (6, 18)], axis=-1)
    >>> bands = np.exp(-(((np.arange(200) - np.array([[60], [140]])) / 4) ** 2))
    >>> cube = spots @ bands + np.random.default_rng(0).normal(0, 0.01, (24, 24, 200))
    >>> result = specloom.run(cube, "result.zarr", prefect=False)
    >>> sorted(result["unmix/spectra"].argmax("spectral").values.tolist())
    [60, 140]
    """
    from specloom.flows import run as flow
    from specloom.runtime.progress import Progress
    from specloom.storage.cubes.source import source_in_hand

    recipe = make_recipe(settings_in(recipe))
    options = flow.Options(workers, scheduler, prefect, overwrite)
    with source_in_hand(source, recipe.read) as opened:
        record = flow.run(opened, Location.of(result), recipe, options, Progress())
    for warning in record["warnings"]:
        warnings.warn(warning, DoubtfulResult, stacklevel=2)
    return open(result)


def open(result: PathLike) -> "xarray.DataTree":
    """Open a finished result, or a cube that Specloom wrote.

    Parameters
    ----------
    result
        Its path, local or on S3.

    Returns
    -------
    xarray.DataTree
        Values are read when they are used. The attribute ``specloom`` holds the record of the run.

    Examples
    --------
    >>> spectra = np.random.default_rng(0).random((4, 50))
    >>> _ = specloom.run(spectra, "result.zarr", {"unmix.method": "none", "baseline.save": True}, prefect=False)
    >>> specloom.open("result.zarr").attrs["specloom"]["status"]
    'complete'
    """
    import xarray

    location = Location.of(result)
    location.check_reachable()
    record = read_record(location) or {}
    if (record.get("kind"), record.get("status")) != ("cube", "complete"):
        open_result(location)
    store: Any = zarr_store(location, whole=True)
    return xarray.open_datatree(store, engine="zarr", consolidated=True, decode_timedelta=False, decode_times=False)


def remix(result: "PathLike | xarray.DataTree") -> "xarray.DataArray":
    """Build the high-resolution cube of a super-resolved result: its restored maps times its spectra.

    The spectra are the sharpened ones, if the recipe asked for `deconvolve`.

    Parameters
    ----------
    result
        A path, or an opened result.

    Returns
    -------
    xarray.DataArray
        (y, x, spectral). Only the part that is used is computed.

    References
    ----------
    Winterauer et al., Applied Spectroscopy 74 (2020), doi:10.1177/0003702820920688.

    Examples
    --------
    >>> y, x = np.mgrid[:24, :24]
    >>> spots = np.stack([np.exp(-((y - 12) ** 2 + (x - centre) ** 2) / 12) for centre in (6, 18)], axis=-1)
    >>> bands = np.exp(-(((np.arange(200) - np.array([[60], [140]])) / 4) ** 2))
    >>> cube = spots @ bands + np.random.default_rng(0).normal(0, 0.01, (24, 24, 200))
    >>> result = specloom.run(cube, "result.zarr", {"superres.fwhm": 3}, prefect=False)
    >>> specloom.remix(result).shape
    (48, 48, 200)
    """
    import xarray

    tree = result if isinstance(result, xarray.DataTree) else open(result)
    if "superres" not in tree.children:
        raise InputError("this result has no super-resolved maps. Run it with superres.fwhm or superres.psf set")
    maps = tree["superres"].to_dataset()["concentrations"]
    maps = maps.chunk(dict.fromkeys(maps.dims, 1) | {"component": -1, "y": 128, "x": 128})
    finest = "deconvolve" if "deconvolve" in tree.children else "unmix"
    spectra = tree[finest].to_dataset()["spectra"].astype("f4").chunk(component=-1, spectral=256)
    with warnings.catch_warnings(action="ignore"):  # Dask warns that the cube has more chunks than its factors
        cube = xarray.dot(maps, spectra, dim="component", optimize=True)
    return cube.transpose(..., "spectral").rename("intensity")


def denoise(result: "PathLike | xarray.DataTree") -> "xarray.DataArray":
    """Rebuild the cube from its scores, which leaves out its noise and cosmic rays.

    It also leaves out any signal that is too faint or too rare to be in the subspace; ``scan/remainder`` maps what
    each spectrum loses. The background that the default baseline took is put back, and any steps stay applied.

    Parameters
    ----------
    result
        A path, or an opened result.

    Returns
    -------
    xarray.DataArray
        Of the cube's shape, with NaN where a spectrum is masked. Only the part that is used is computed.

    Examples
    --------
    >>> rng, bands = np.random.default_rng(0), np.exp(-(((np.arange(200) - np.array([[60], [140]])) / 4) ** 2))
    >>> true = rng.random((20, 20, 2)) @ bands
    >>> result = specloom.run(rng.normal(true, 0.05), "result.zarr", prefect=False)
    >>> bool((specloom.denoise(result) - true).std() < 0.015)
    True
    """
    import xarray

    tree = result if isinstance(result, xarray.DataTree) else open(result)
    if "reduce" not in tree.children:
        raise InputError("this result has no scores. Run it with reduce.method = pca")
    scan, basis = tree["scan"].to_dataset(), tree["reduce"].to_dataset()["basis"]
    factors = [(scan["scores"], basis)]
    if "spline_scores" in scan:
        if "splines" not in scan:
            raise InputError("this result is from before its background was kept. Run it again with --overwrite")
        factors.append((scan["spline_scores"], scan["splines"]))
    sides = {name: {"y": 64, "x": 64, "sample": 4096}.get(str(name), 1) for name in scan["remainder"].dims}
    with warnings.catch_warnings(action="ignore"):  # Dask warns that the cube has more chunks than its factors
        first, *others = (
            xarray.dot(maps.chunk(sides), rows.astype("f4"), dim=[rows.dims[0]], optimize=True)
            for maps, rows in factors
        )
    return sum(others, first).transpose(..., "spectral").rename("intensity")


def line_profile(image: "xarray.DataArray", start: tuple[float, float], end: tuple[float, float]) -> "Profile":
    """Sample a map along a line, and measure the gap between two objects on it.

    Parameters
    ----------
    image
        One map, of dimensions (y, x).
    start, end
        The ends (y, x) of the line, in the map's units.

    Returns
    -------
    Profile
        `distance`, `values`, `peaks`, `edges` and `separation`, as from `kernels.edge_separation`.

    References
    ----------
    Winterauer et al., Applied Spectroscopy 74 (2020), doi:10.1177/0003702820920688.

    Examples
    --------
    >>> import xarray
    >>> x = np.linspace(0, 10, 101)
    >>> wires = np.exp(-((x - 2) ** 2)) + np.exp(-((x - 8) ** 2))
    >>> image = xarray.DataArray(np.tile(wires, (3, 1)), {"y": [0, 0.1, 0.2], "x": x})
    >>> round(specloom.line_profile(image, (0.1, 0), (0.1, 10)).separation, 1)
    4.0
    """
    from specloom.kernels.superres.resolution import edge_separation

    if set(image.dims) != {"y", "x"}:
        raise InputError(f"a profile needs one map of dimensions (y, x), not {image.dims}; select a component or band")
    near, pixels = {}, 0.0
    for name, ends in zip("yx", zip(start, end)):
        values = image[name].values
        step = float(np.abs(np.diff(values)).max())
        if min(ends) < values.min() - 2 * step or max(ends) > values.max() + 2 * step:
            raise InputError(f"the line leaves the map, whose {name} runs from {values.min():g} to {values.max():g}")
        near[name] = np.flatnonzero((values >= min(ends) - 3 * step) & (values <= max(ends) + 3 * step))
        pixels = max(pixels, abs(ends[1] - ends[0]) / step)
    if not pixels:
        raise InputError("the line starts and ends at the same point")
    part, share = image.isel(near).compute(), np.linspace(0, 1, int(8 * pixels) + 2)
    along = {
        name: ("distance", np.clip(first + (last - first) * share, part[name].values.min(), part[name].values.max()))
        for name, first, last in zip("yx", start, end)
    }
    return edge_separation(share * float(np.hypot(*np.subtract(end, start))), part.interp(along).values)


def search(results: PathLike, query: Any, least_score: float = 0.7) -> list[dict[str, Any]]:
    """Find where a spectrum or a substance was seen, from the results alone.

    Parameters
    ----------
    results
        A folder or an S3 prefix with results at any depth.
    query
        A substance's name, a file of spectra, or a pair of an axis and one or more spectra.
    least_score
        Weaker likenesses to a spectrum are left out.

    Returns
    -------
    list of dict
        Best first, each with the `result` (its path below `results`), its `source`, the `component`, its `score`,
        its `area_share`, the `report` and the `query`.

    Examples
    --------
    >>> axis = np.arange(200.0)
    >>> bands = np.exp(-(((axis - np.array([[60], [140]])) / 4) ** 2))
    >>> mixtures = np.random.default_rng(0).dirichlet([0.3, 0.3], 200) @ bands
    >>> _ = specloom.run(np.random.default_rng(0).normal(mixtures, 0.01), "results/a.zarr", prefect=False)
    >>> [hit["result"] for hit in specloom.search("results", (axis, bands[0]))]
    ['a.zarr']
    """
    from specloom.runtime.progress import Progress
    from specloom.searching.query import search_results

    return search_results(Location.of(results), query, least_score, Progress())
