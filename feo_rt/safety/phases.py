"""The phases of a flight, the trust in its position, and how it can end."""

from enum import StrEnum


class Phase(StrEnum):
    CONNECTING = "connecting"
    PREFLIGHT = "preflight"
    READY = "ready"  # on the ground, motors off, waiting for the go
    TAKEOFF = "takeoff"
    TRANSIT = "transit"  # on the way to the start
    AWAIT_PLAN = (
        "await_plan"  # at rest in the air; the first plan from this point begins or resumes the search
    )
    SEARCH = "search"
    HOLD = "hold"  # braking, or at rest until a fault clears or the operator resumes
    RETURN = "return"  # on the way back to the pad
    LAND = "land"
    DESCEND = "descend"  # coming down without a position
    TOUCHDOWN = "touchdown"  # motors off, waiting for the firmware to agree that it has landed
    DONE = "done"


class Trust(StrEnum):
    """`trust.py` says when each holds, and what it allows."""

    TRACKED = "tracked"
    COASTING = "coasting"
    REACQUIRING = "reacquiring"
    LAG_UNVERIFIED = "lag_unverified"
    LOST = "lost"
    UNPROVEN = "unproven"  # until the take-off test has passed


class Outcome(StrEnum):
    COMPLETED = "completed"
    LANDED_EARLY = "landed_early"
    EMERGENCY_STOP = "emergency_stop"
    REFUSED = "refused"


class Landing(StrEnum):
    """From best to worst."""

    SOFT = "soft"  # seen to touch down
    BLIND = "blind"  # brought down without a position
    FELL = "fell"
