"""A grid of coloured character cells. Only the cells that changed are sent to the terminal.

Laying a frame out with rich's own panels and tables costs more CPU than the planner does.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.cells import cell_len
from rich.color import Color
from rich.segment import Segment
from rich.style import Style

from feo_rt.arrays import FloatArray

PAPER, BAR, RULE = 0x121212, 0x262626, 0x444444
DIM, TEXT, BRIGHT = 0x8A8A8A, 0xD0D0D0, 0xFFFFFF
GOOD, WARNING, BAD, INFO = 0x5FD787, 0xFFD75F, 0xFF5F5F, 0x5FAFFF

_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])  # [row, column] in a cell
_MAX_DOTS_PER_SEGMENT = 1000


class Area(NamedTuple):
    left: int
    top: int
    width: int
    height: int


class Canvas:
    """`cells` is (rows, columns, 3): code point, ink and paper, the colours as 0xRRGGBB."""

    def __init__(self, cells: NDArray[np.int32]) -> None:
        self.cells = cells
        self.height, self.width = cells.shape[:2]

    @classmethod
    def blank(cls, width: int, height: int) -> "Canvas":
        return cls(np.full((height, width, 3), (ord(" "), TEXT, PAPER), dtype=np.int32))

    def part(self, area: Area) -> "Canvas":
        """A window that draws on this canvas, and clips to its own edges."""
        left, top, width, height = (max(value, 0) for value in area)
        return Canvas(self.cells[top : top + height, left : left + width])

    def text(self, column: int, row: int, text: str, ink: int = TEXT, paper: int | None = None) -> int:
        """Write what fits, and return the column after it."""
        if 0 <= row < self.height and column >= 0:
            shown = _one_cell_each(text[: max(self.width - column, 0)])
            cells = self.cells[row, column : column + len(shown)]
            cells[:, 0], cells[:, 1] = np.frombuffer(shown.encode("utf-32-le"), "<i4"), ink
            if paper is not None:
                cells[:, 2] = paper
        return column + len(text)

    def right_text(self, row: int, text: str, ink: int = TEXT) -> None:
        self.text(max(self.width - len(text), 0), row, text, ink)

    def line(self, points: FloatArray, ink: ArrayLike, dotted: bool = False) -> None:
        """Join points (n, 2) with braille dots. (0, 0) is the bottom left corner, (1, 1) the top right.

        `ink` is one colour, or one for each point. A NaN breaks the line.
        """
        size = np.array([2 * self.width, 4 * self.height])
        corners = np.clip(points * size, -4 * size, 5 * size)
        lengths = np.nan_to_num(np.abs(np.diff(corners, axis=0, append=corners[-1:])).max(axis=1))
        counts = np.clip(np.ceil(lengths), 1, _MAX_DOTS_PER_SEGMENT).astype(int)
        owner = np.repeat(np.arange(len(corners)), counts)
        share = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) / counts[owner]
        steps = np.nan_to_num(np.diff(corners, axis=0, append=corners[-1:]))
        dots = np.floor(corners[owner] + share[:, None] * steps[owner])
        shown = ((dots >= 0) & (dots < size)).all(axis=1)
        if dotted:
            shown &= np.cumsum(np.diff(dots, axis=0, prepend=dots[:1]).any(axis=1)) % 3 == 0
        x, y = dots[shown].astype(int).T
        self._dots(x, size[1] - 1 - y, np.broadcast_to(ink, len(corners))[owner[shown]])

    def _dots(self, x: NDArray[np.int_], y: NDArray[np.int_], inks: NDArray[np.int_]) -> None:
        rows, columns, glyphs = y // 4, x // 2, self.cells[..., 0]
        glyphs[rows, columns] = np.where(glyphs[rows, columns] >> 8 == 0x28, glyphs[rows, columns], _BRAILLE)
        np.bitwise_or.at(glyphs, (rows, columns), _DOT_BITS[y % 4, x % 2].astype(np.int32))
        self.cells[rows, columns, 1] = inks

    def runs(self, before: "Canvas | None") -> Iterator[tuple[int, int, Segment]]:
        """Column, row and text of each run of cells that have one style and differ from `before`."""
        changed = np.ones((self.height, self.width), dtype=bool)
        if before is not None and before.cells.shape == self.cells.shape:
            changed = (before.cells != self.cells).any(axis=2)
        joins = np.zeros((self.height, self.width + 1), dtype=bool)  # this cell continues the run on its left
        same_style = (self.cells[:, 1:, 1:] == self.cells[:, :-1, 1:]).all(axis=2)
        joins[:, 1:-1] = same_style & changed[:, 1:] & changed[:, :-1]
        rows, firsts = np.nonzero(changed & ~joins[:, :-1])
        _, lasts = np.nonzero(changed & ~joins[:, 1:])
        text = self.cells[..., 0].astype("<i4").tobytes().decode("utf-32-le")
        colours = self.cells[rows, firsts, 1:].tolist()
        for row, first, last, pair in zip(
            rows.tolist(), firsts.tolist(), lasts.tolist(), colours, strict=True
        ):
            offset = row * self.width
            yield first, row, Segment(text[offset + first : offset + last + 1], _style(*pair))


def pack(rgb: FloatArray) -> NDArray[np.int32]:
    """(..., 3) levels from 0 to 255, as 0xRRGGBB."""
    return (np.clip(rgb, 0, 255).astype(np.int32) << np.array([16, 8, 0])).sum(axis=-1, dtype=np.int32)


def unpack(colour: ArrayLike) -> FloatArray:
    return ((np.asarray(colour)[..., None] >> np.array([16, 8, 0])) & 0xFF).astype(float)


def _one_cell_each(text: str) -> str:
    """Control characters must not reach the terminal, and wide ones would shift the grid."""
    if text.isprintable() and (text.isascii() or cell_len(text) == len(text)):
        return text
    return "".join(c if c.isprintable() and cell_len(c) == 1 else " " if c.isspace() else "?" for c in text)


@lru_cache(maxsize=8192)
def _style(ink: int, paper: int) -> Style:
    return Style.from_color(*(Color.from_rgb(*colour.to_bytes(3, "big")) for colour in (ink, paper)))
