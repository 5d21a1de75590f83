"""Type aliases for arrays and small vectors."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Vec2 = tuple[float, float]
Vec3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w, everywhere in this project
