"""The decks with which a vehicle positions itself, and how wrong each is in normal flight.

Lighthouse's figures are measured, in Bitcraze's positioning_dataset. Loco's rest on the 10 cm that Bitcraze
states.
"""

from typing import Literal, NamedTuple

from feo_rt.config.firmware import ACCELERATION_NOISE_MPS2

DeckName = Literal["lighthouse", "loco"]

REPORT_HZ = 20.0  # the vehicle's estimate reaches us this often
# Firmware that cannot be told the drag takes it for a tilt, which a deck corrects only weakly. On one base
# station, that put the simulator's estimate up to 0.9 m off at 1.2 m/s, and 0.5 m at 0.5 m/s.
FASTEST_WITHOUT_DRAG_MPS = 0.3


class Deck(NamedTuple):
    title: str
    stations: str  # what they are called
    fitted_parameter: str
    error_m: float  # RMS
    worst_error_m: float
    speed_error_mps: float  # of the estimate, which it keeps when the stations are lost
    longest_gap_s: float  # without any station
    enough_stations: int  # for a position that is good on every axis
    settled_m: float  # the filter's deviation is less than this on the floor
    usable_m: float  # and less than this while any station is received
    acceleration_noise_mps2: float = ACCELERATION_NOISE_MPS2  # sideways, as the filter is told


DECKS: dict[DeckName, Deck] = {
    "lighthouse": Deck(
        "Lighthouse", "base stations", "deck.bcLighthouse4", 0.02, 0.2, 0.03, 0.83, 2, 0.08, 0.25
    ),
    # With the stock noise, Loco's filter follows a gust so slowly that it takes the anchors for outliers.
    "loco": Deck("Loco", "anchors", "deck.bcLoco", 0.1, 0.3, 0.1, 0.3, 4, 0.1, 0.3, 2.0),
}
