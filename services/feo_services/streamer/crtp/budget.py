"""What a Crazyradio carries when vehicles share it.

cflib serves a dongle's vehicles in turn, whether or not there is something to send. Before each packet it
changes the address, and the channel and data rate if they differ, each with a slow USB control transfer.
It polls without a pause, so dongles whose channels overlap get in each other's way, and count as one.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count, product
from urllib.parse import urlsplit

from feo_rt.config.rig import Rig
from feo_services.messages.streamer import Check
from feo_services.streamer.channel import HOUSEKEEPING_HZ
from feo_services.streamer.crtp.reports import log_blocks
from feo_services.streamer.radio import TELEMETRY_PERIOD_S

_CONTROL_TRANSFER_S = 0.0025
_LEAST_STREAM_HZ = 30.0  # on a shared dongle, the newest pose and the newest setpoint take turns
_TURNS_PER_ECHO = 5  # two behind other packets, one in the driver's queue, and two for the reply
_DEFAULT_TUNING = ("2", "2M")  # channel and data rate

_Tuning = tuple[str, ...] | None  # None: not a radio, so there is nothing to change


def radio_budget(rig: Rig, vehicle_count: int) -> Check:
    dongles = max(_crowds(rig, vehicle_count), key=lambda each: _turn_s(rig, _joined(each)))
    check = _budget(rig, _joined(dongles), vehicle_count)
    if len(dongles) == 1:
        return check
    detail = (
        f"{check.detail}, since {len(dongles)} Crazyradios on the same or neighbouring channels count as one"
    )
    return Check(
        check.name, check.passed, detail, "Give each Crazyradio a channel at least 2 from the others'."
    )


def _budget(rig: Rig, tunings: Sequence[_Tuning], vehicle_count: int) -> Check:
    carried_hz, wanted_hz = 1 / _turn_s(rig, tunings), max(_packets_hz(rig, math.inf), _replies_hz(rig))
    detail = f"{len(tunings)} x {wanted_hz:g} packets a second on one radio (at most {carried_hz:.0f} each)"
    if _fits(rig, tunings):
        return Check(
            "radio budget", True, detail, _thinning(rig, carried_hz) if wanted_hz > carried_hz else ""
        )
    most = next(n for n in count(1) if not _fits(rig, [tunings[0]] * n)) - 1
    if most == 0:
        return Check("radio budget", False, detail, "Lower rates.pose_forward_hz or rates.setpoint_hz.")
    radios = -(-vehicle_count // most)
    fix = (
        f"These {vehicle_count} vehicles need {radios} Crazyradio{'s' * (radios > 1)} (radio://0, radio://1):"
        f" at most {most} on each, and those on the same channel and data rate, at least 2 channels"
        " from the next radio's."
        " Lower rates.setpoint_hz and rates.pose_forward_hz fit more, and track worse."
    )
    return Check("radio budget", False, detail, fix)


def sharing_delay_ms(rig: Rig, vehicle_count: int) -> float:
    """What taking turns on a dongle adds to a round trip, at most."""
    turn_s = max(_turn_s(rig, _joined(dongles)) for dongles in _crowds(rig, vehicle_count))
    return 1e3 * _TURNS_PER_ECHO * (turn_s - 1 / rig.safety.radio_packets_per_s)


def _crowds(rig: Rig, vehicle_count: int) -> list[list[list[_Tuning]]]:
    """The dongles, grouped by whether they share the air, directly or through another."""
    crowds: list[list[list[_Tuning]]] = []
    for dongle in _dongles(rig, vehicle_count):
        near = [each for each in crowds if any(_overlap(*pair) for pair in product(dongle, _joined(each)))]
        crowds = [each for each in crowds if each not in near]
        crowds.append([dongle, *(other for crowd in near for other in crowd)])
    return crowds


def _joined(dongles: Sequence[Sequence[_Tuning]]) -> list[_Tuning]:
    return [tuning for dongle in dongles for tuning in dongle]


def _overlap(one: _Tuning, other: _Tuning) -> bool:
    """Channels are 1 MHz apart. At 2 Mbit/s a signal is 2 MHz wide, and at the slower rates 1 MHz."""
    if one is None or other is None or not (one[0] + other[0]).isdecimal():  # cflib will refuse the uri
        return False
    reach_mhz = sum(0.5 if rate in ("1M", "250K") else 1.0 for _, rate in (one, other))
    return abs(int(one[0]) - int(other[0])) < reach_mhz


def _dongles(rig: Rig, vehicle_count: int) -> list[list[_Tuning]]:
    """The vehicles of each. Links that name no Crazyradio, as the simulator's, count as sharing one."""
    dongles: dict[str | None, list[_Tuning]] = defaultdict(list)
    for uri in (urlsplit(craft.uri.upper()) for craft in rig.vehicles[:vehicle_count]):
        if uri.scheme == "radio":
            given = [part.lstrip("0") or "0" for part in uri.path.split("/") if part][:2]
            dongles[uri.netloc.lstrip("0")].append((*given, *_DEFAULT_TUNING[len(given) :]))
        else:
            dongles[None].append(None)
    return list(dongles.values())


def _turn_s(rig: Rig, tunings: Sequence[_Tuning]) -> float:
    """From one of a vehicle's packets to its next."""
    radios = [tuning for tuning in tunings if tuning is not None]
    changes = 1 + sum(len(set(values)) > 1 for values in zip(*radios, strict=True)) if len(radios) > 1 else 0
    return len(tunings) * (1 / rig.safety.radio_packets_per_s + changes * _CONTROL_TRANSFER_S)


def _streams_hz(rig: Rig) -> tuple[float, float]:
    return rig.rates.setpoint_hz, min(rig.rates.pose_forward_hz, rig.position_hz) if rig.mocap else 0.0


def _packets_hz(rig: Rig, most_per_stream_hz: float) -> float:
    housekeeping_hz = HOUSEKEEPING_HZ * (2 if rig.safety.watchdog else 1)
    return housekeeping_hz + sum(min(each, most_per_stream_hz) for each in _streams_hz(rig))


def _replies_hz(rig: Rig) -> float:
    """Each rides on the acknowledgement of a packet."""
    blocks = log_blocks(rig.positioning.system if rig.positioning else None)
    return len(blocks) / TELEMETRY_PERIOD_S + HOUSEKEEPING_HZ


def _fits(rig: Rig, tunings: Sequence[_Tuning]) -> bool:
    is_shared = len(tunings) > 1 and tunings[0] is not None
    needed_hz = max(_packets_hz(rig, _LEAST_STREAM_HZ if is_shared else math.inf), _replies_hz(rig))
    return needed_hz * _turn_s(rig, tunings) <= 1 + 1e-9


def _thinning(rig: Rig, carried_hz: float) -> str:
    spare_hz, (setpoint_hz, pose_hz) = carried_hz - _packets_hz(rig, 0.0), _streams_hz(rig)
    setpoint_hz = min(setpoint_hz, max(spare_hz / 2, spare_hz - pose_hz))
    return (
        f"Each vehicle gets about {setpoint_hz:.0f} setpoints and {spare_hz - setpoint_hz:.0f} poses a"
        " second. With a Crazyradio each, they track better."
    )
