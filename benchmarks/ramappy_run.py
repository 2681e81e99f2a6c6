"""ramappy's equivalent of the default run: CUBE COMPONENTS SPECTRA.npy"""

import sys

import numpy as np
import ramappy
import zarr

cube = zarr.open_group(sys.argv[1], mode="r")
height, width, channels = cube["intensity"].shape
spectra = cube["intensity"][:].reshape(-1, channels)
image = ramappy.SpectralMap(x=cube["spectral"][:], data=spectra, img_width=width, img_height=height)
ramappy.processing.despike(image, correct_spikes=True)
ramappy.processing.correct_baseline(image, "imodpoly", poly_order=5)
ramappy.analysis.nfindr(image, n_endmembers=int(sys.argv[2]))
np.save(
    sys.argv[3], np.vstack([found.spectrum.data for found in image.images.values() if found.name.startswith("End")])
)
