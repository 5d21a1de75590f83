"""The firmware's two tables of names: its log variables, and its parameters."""

import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from feo_services.streamer.crtp.cache import TableCache
from feo_services.streamer.crtp.packets import header
from feo_services.streamer.crtp.requests import Requests

_ENTRY, _SIZE = b"\x02", b"\x03"


class TableEntry(NamedTuple):
    address: bytes  # its index, as packets carry it
    code: int  # its type, and flags


Table = dict[str, TableEntry]  # by "group.name"


def fetch_table(port: int, requests: Requests, cache: TableCache, take: Callable[[Table], None]) -> None:
    """From the cache if the vehicle's checksum is known, and else from the vehicle."""

    def take_size(reply: bytes) -> None:
        size, checksum = struct.unpack_from("<HI", reply)
        key = f"{port}-{size}-{checksum:08x}"
        cached = cache.load(key) if size else []
        if cached is not None and len(cached) == size:
            take(_table(cached))
            return
        entries: dict[int, bytes] = {}

        def take_entry(index: int, entry: bytes) -> None:
            entries[index] = entry
            if len(entries) == size:
                ordered = [entries[each] for each in range(size)]
                take(_table(ordered))
                cache.store(key, ordered)

        for index in range(size):
            requests.add(header(port, 0) + _ENTRY + _address(index), 4, partial(take_entry, index))

    requests.add(header(port, 0) + _SIZE, 2, take_size)


def _table(entries: Sequence[bytes]) -> Table:
    """An entry is a type code, the group, a zero byte, the name and another."""
    return {
        entry[1:].rstrip(b"\0").replace(b"\0", b".").decode("latin-1"): TableEntry(_address(index), entry[0])
        for index, entry in enumerate(entries)
        if entry
    }


def _address(index: int) -> bytes:
    return index.to_bytes(2, "little")
