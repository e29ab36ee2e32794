"""Array types of the annotations. Axes are given in comments beside each field."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
