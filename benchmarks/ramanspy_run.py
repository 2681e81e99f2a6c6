"""RamanSPy's equivalent of the default run: CUBE COMPONENTS SPECTRA.npy"""

import sys

import numpy as np
import ramanspy
import zarr

cube = zarr.open_group(sys.argv[1], mode="r")
image = ramanspy.SpectralImage(cube["intensity"][:], cube["spectral"][:])
steps = [ramanspy.preprocessing.despike.WhitakerHayes(), ramanspy.preprocessing.baseline.PenalisedPoly(poly_order=5)]
image = ramanspy.preprocessing.Pipeline(steps).apply(image)
_, spectra = ramanspy.analysis.unmix.VCA(n_endmembers=int(sys.argv[2]), abundance_method="nnls").apply(image)
np.save(sys.argv[3], spectra)
