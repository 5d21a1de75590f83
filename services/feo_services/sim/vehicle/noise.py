"""Random numbers for parts that need a few at a time, many times a second."""

import numpy as np

_BATCH = 64


class Noise:
    """Rows of standard normal numbers, drawn in batches: each call into NumPy costs more than its numbers."""

    def __init__(self, random: np.random.Generator, width: int) -> None:
        self._random, self._width = random, width
        self._rows: list[list[float]] = []

    def draw(self) -> list[float]:
        if not self._rows:
            self._rows = self._random.standard_normal((_BATCH, self._width)).tolist()
        return self._rows.pop()
