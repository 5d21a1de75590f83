"""What a streamer is started for."""

from enum import StrEnum


class Mode(StrEnum):
    FLIGHT = "flight"
    CHECK = "check"  # the preflight checks alone
    TIMING = "timing"  # a whole search on the ground, with echoes in place of setpoints
    RESCUE = "rescue"  # take over from a streamer that died, and land
