"""Simulated maps with known truth."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter

from specloom.kernels.jit import Array
from specloom.kernels.superres.blur import FWHM_PER_SIGMA

LAYOUTS = ("grains", "particles", "mixed", "wires")


@dataclass(frozen=True)
class Effects:
    shift: Array  # (component, y, x), in channels
    broadening: Array  # (component, y, x): the share of the spectrum that is blurred by two channels
    glow: Array  # (component, channel): fluorescence that goes with it
    patches: Array  # (y, x): the strength of the other fluorescence
    gain: Array  # (channel,)
    shot_noise: bool

    def light(self, spectra: Array, maps: Array, block: tuple[slice, ...]) -> Array:
        """(spectrum, channel), from the `maps` of that block."""
        channels = np.arange(spectra.shape[1])
        light = maps.reshape(len(maps), -1).T @ self.glow
        for k, spectrum in enumerate(spectra):
            amount, shift, share = (
                a.reshape(-1, 1) for a in (maps[k], self.shift[k][block], self.broadening[k][block])
            )
            at = np.clip(channels - shift, 0, channels[-1]) if shift.any() else channels
            light += amount * CubicSpline(channels, spectrum)(at)
            if share.any():
                light += amount * share * CubicSpline(channels, _blurred(spectrum) - spectrum)(at)
        return light.astype("f4")


def _blurred(spectra: Array) -> Array:
    return gaussian_filter(spectra, 2.0, axes=-1)


@dataclass(frozen=True)
class Scene:
    axis: Array  # in 1/cm
    spectra: Array  # (component, channel)
    concentrations: Array  # (component, y, x), as the microscope sees them
    sharp: Array  # the same before the blur, twice as fine
    snr: float  # of the Raman signal, in dB
    fluorescence: float  # its typical height, relative to the tallest line
    spike_rate: float  # cosmic rays for each spectrum
    seed: int
    effects: Effects | None = None

    @property
    def mean_spectra(self) -> Array:
        """What unmixing should find: each spectrum with its average broadening."""
        if self.effects is None:
            return self.spectra
        weights = self.concentrations**2 + 1e-12
        shares = np.average(self.effects.broadening, axis=(1, 2), weights=weights)
        return self.spectra + shares[:, None] * (_blurred(self.spectra) - self.spectra)

    def measure(self, block: tuple[slice, ...] = (slice(0, None), slice(0, None))) -> Array:
        """The noisy spectra (y, x, channel) of a block."""
        rng = np.random.default_rng([self.seed, 1, *(part.start for part in block)])
        maps = self.concentrations[:, block[0], block[1]]
        if self.effects:
            data = self.effects.light(self.spectra, maps, block)
        else:
            data = maps.reshape(len(maps), -1).T @ self.spectra.astype("f4")
        count, channels = data.shape
        some = self.concentrations.reshape(len(maps), -1)[:, :: max(self.concentrations[0].size // 5003, 1)]
        power = np.sum((some @ some.T) * (self.spectra @ self.spectra.T)) / some.shape[1] / channels
        noise = np.float32(np.sqrt(power) * 10 ** (-self.snr / 20)) * rng.standard_normal(data.shape, "f4")
        if not self.effects:
            data += noise
        tallest = float((self.concentrations[:, ::3, ::3].max(axis=(1, 2)) * self.spectra.max(axis=1)).max())
        if self.fluorescence:
            centre, width, height = (
                rng.uniform(low, high, (count, 1)).astype("f4") for low, high in ((0, 1), (0.4, 0.8), (0.3, 1.7))
            )
            position = np.linspace(0, 1, channels, dtype="f4")
            height *= self.effects.patches[block].reshape(-1, 1) if self.effects else 1
            data += self.fluorescence * tallest * height * np.exp(-(((position - centre) / width) ** 2) / 2)
        if self.effects:
            data *= self.effects.gain.astype("f4")
            usual = np.sqrt(power) + self.fluorescence * tallest  # the light at which the noise is as `snr` says
            data += noise * np.sqrt(0.02 + np.maximum(data, 0) / usual) if self.effects.shot_noise else noise
        for row in np.flatnonzero(rng.random(count) < self.spike_rate):
            start = rng.integers(channels)
            data[row, start : start + rng.integers(1, 3)] += tallest * rng.uniform(1, 20)
        return data.reshape(*maps.shape[1:], channels)


def make_scene(
    layout: str = "grains",
    shape: tuple[int, int] = (96, 128),
    channels: int = 800,
    components: int = 4,
    blur: float = 4.0,
    snr: float = 20.0,
    fluorescence: float = 1.5,
    spike_rate: float = 0.01,
    seed: int = 0,
) -> Scene:
    """`blur` is the PSF's width in pixels. A `mixed` map has no structure to blur, and no pure pixel."""
    rng = np.random.default_rng(seed)
    axis = np.linspace(300, 1900, channels)
    spectra = np.stack([_raman_spectrum(rng, axis) for _ in range(components)])
    if layout == "mixed":
        shares = rng.dirichlet(np.ones(components), 5 * shape[0] * shape[1])
        shares = shares[np.argsort(shares.max(axis=1) > 0.75, kind="stable")[: shape[0] * shape[1]]]
        maps = (shares.T.reshape(-1, *shape) * rng.uniform(0.4, 1.2, shape)).astype("f4")
        return Scene(axis, spectra, maps, maps.repeat(2, 1).repeat(2, 2), snr, fluorescence, spike_rate, seed)
    draw = {"grains": _grains, "particles": _particles, "wires": _wires}[layout]
    sharp = draw(rng, components, (2 * shape[0], 2 * shape[1])).astype("f4")
    sigma = np.sqrt(max((2 * blur / FWHM_PER_SIGMA) ** 2 - 0.25, 0))  # binning by two adds the rest
    maps = gaussian_filter(sharp, (0, sigma, sigma)).reshape(components, shape[0], 2, shape[1], 2).mean(axis=(2, 4))
    return Scene(axis, spectra, maps, sharp, snr, fluorescence, spike_rate, seed)


def _raman_spectrum(rng: np.random.Generator, axis: Array) -> Array:
    """Pseudo-Voigt lines of a few hundred counts."""
    count = rng.integers(6, 13)
    centre, lorentzian = rng.uniform(axis[0] + 40, axis[-1] - 40, (count, 1)), rng.random((count, 1))
    squared = ((axis - centre) / np.hypot(rng.uniform(4, 14, (count, 1)), 1.5 * (axis[1] - axis[0]))) ** 2
    return rng.uniform(100, 1000, count) @ (lorentzian / (1 + squared) + (1 - lorentzian) * np.exp2(-squared))


def _grains(rng: np.random.Generator, count: int, shape: tuple[int, int]) -> Array:
    fields = gaussian_filter(rng.standard_normal((count, *shape), "f4"), (0, 7, 7))
    return fields.argmax(axis=0) == np.arange(count)[:, None, None]


def _particles(rng: np.random.Generator, count: int, shape: tuple[int, int]) -> Array:
    maps = np.zeros((count, *shape), "f4")
    for layer in maps:
        for _ in range(max(3, layer.size // 2500)):
            y, x, radius = rng.integers(shape[0]), rng.integers(shape[1]), rng.uniform(2, 8)
            near = slice(max(y - 8, 0), min(y + 9, shape[0])), slice(max(x - 8, 0), min(x + 9, shape[1]))
            rows, columns = np.ogrid[near]
            layer[near][np.hypot(rows - y, columns - x) < radius] = rng.uniform(0.5, 1)
    return maps


def _wires(rng: np.random.Generator, count: int, shape: tuple[int, int]) -> Array:
    """Parallel wires three pixels wide and one apart, staggered along their length."""
    y, x = np.mgrid[: shape[0], : shape[1]] - np.array(shape)[:, None, None] / 2
    angle, place = rng.uniform(0.2, 0.6), np.arange(count)[:, None, None] - (count - 1) / 2
    across, along = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return (np.abs(across - 8 * place) < 3) & (np.abs(along - place * min(shape) / (2 * count)) < min(shape) / 4)
