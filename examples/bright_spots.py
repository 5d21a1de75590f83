"""A detector of your own: feo fly lab --sim --camera --detector bright_spots:detect"""

import numpy as np
from scipy import ndimage


def detect(image):
    grey = image if image.ndim == 2 else image.mean(axis=2)
    paper = ndimage.binary_closing(grey > 1.45 * np.median(grey), iterations=3)
    spots, count = ndimage.label(ndimage.binary_fill_holes(paper))
    large = [number for number in range(1, count + 1) if (spots == number).sum() > 200]
    return [(column, row) for row, column in ndimage.center_of_mass(spots > 0, spots, large)]
