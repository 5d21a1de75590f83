"""An evenly thinned record of a stream, for charts of flights of any length."""

from typing import Generic, TypeVar

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """Keeps every `stride`-th item. When `capacity` is reached, the stride doubles."""

    def __init__(self, capacity: int) -> None:
        self.items: list[Item] = []
        self.stride = 1
        self._capacity, self._offered = capacity, 0

    @property
    def wants_next(self) -> bool:
        """Lets a caller skip the work of making an item that would be dropped."""
        return self._offered % self.stride == 0

    def add(self, item: Item) -> None:
        if self.wants_next:
            self.items.append(item)
        self._offered += 1
        if len(self.items) >= self._capacity:
            self.items, self.stride = self.items[::2], 2 * self.stride
