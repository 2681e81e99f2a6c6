"""The peer of clustering. As a program, it takes a cube and the file for its labels."""

import sys

import numpy as np
import zarr
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA


def read(cube):
    return zarr.open_array(f"{cube}/intensity", mode="r")[:]


def clusters_of(spectra):
    scores = PCA(10).fit_transform(spectra.reshape(-1, spectra.shape[-1]))
    return KMeans(5, n_init=10, random_state=0).fit_predict(scores)


if __name__ == "__main__":
    np.save(sys.argv[2], clusters_of(read(sys.argv[1])))
