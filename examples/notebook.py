# %% The simulated tablet of make_data.py, as an array (y, x, channel)
import matplotlib.pyplot as plt
import numpy as np

import specloom
from specloom.estimators import Cleaner, Namer, Unmixer

tablet = np.load("tablet.npz")
cube, axis = tablet["intensity"], tablet["wavenumber"]

# %% Each estimator takes the spectra as they were recorded
cleaned = Cleaner(axis).fit_transform(cube)
unmixer = Unmixer(axis=axis).fit(cube)
amounts = unmixer.transform(cube)
names = Namer("ingredients.csv", axis).fit(cube).predict(unmixer.components_)
print(*sorted(names))

# %% A map and a spectrum for each substance
figure, (above, below) = plt.subplots(2, len(names), figsize=(10, 6))
for k, name in enumerate(names):
    above[k].imshow(amounts[..., k])
    above[k].set_title(name)
    below[k].plot(unmixer.axis_, unmixer.components_[k])
figure.savefig("tablet.png")

# %% The same components on another tablet, another day
unmixer.save("tablet.model")
other = specloom.load_model("tablet.model").transform(np.load("archive/batch-0.npz")["intensity"])
print(other.mean(axis=(0, 1)).round(2))
