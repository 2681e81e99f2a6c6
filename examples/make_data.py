"""Writes the simulated files that docs/examples.md uses, into the current folder."""

from pathlib import Path

import numpy as np

rng, axis = np.random.default_rng(0), np.linspace(400, 1800, 500)
y, x = np.indices((48, 48))


def substances(count):
    centres, heights = rng.uniform(450, 1750, (count, 7, 1)), rng.uniform(100, 900, (count, 7, 1))
    return (heights / (1 + ((axis - centres) / 7) ** 2)).sum(axis=1)


def spots(count, radius):
    places = rng.uniform(3, 45, (count, 2))
    return np.max([np.exp(-((np.hypot(y - row, x - column) / radius) ** 4)) for row, column in places], axis=0)


def recorded(amounts, spectra):
    fluorescence = rng.uniform(100, 400, (*amounts.shape[:-1], 1)) * axis / 1000
    return rng.poisson(amounts @ spectra + fluorescence).astype("f4")


def save_table(name, header, rows):
    np.savetxt(name, rows, "%g", ",", header=",".join(map(str, header)), comments="")


def tablet():
    drug = spots(5, 4)
    binder = spots(4, 6) * (1 - drug)
    return np.dstack([drug, binder, 1 - drug - binder])


def save_map(name, cube):
    np.savez(name, intensity=cube, wavenumber=axis, y=5.0 * y[:, 0], x=5.0 * x[0])


ingredients, polymers = substances(3), substances(3)
save_table("ingredients.csv", ["Raman shift", "drug", "binder", "filler"], np.c_[axis, ingredients.T])
save_table("polymers.csv", ["Raman shift", "PE", "PP", "PET"], np.c_[axis, polymers.T])
save_map("tablet.npz", recorded(tablet(), ingredients))
save_map("filter.npz", recorded(np.dstack([spots(4, 3), spots(2, 3)]), polymers[:2]))
Path("archive").mkdir(exist_ok=True)
for batch in range(3):
    save_map(f"archive/batch-{batch}.npz", recorded(tablet(), ingredients))
for name, count in (("known.csv", 60), ("new.csv", 6)):
    shares = rng.dirichlet([8, 8, 20], count)
    rows = np.c_[np.arange(count) // 6, 100 * shares[:, 0], recorded(shares, ingredients)]
    save_table(name, ["batch", "assay", *axis], rows)
