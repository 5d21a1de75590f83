"""What the Crazyflie's firmware does by itself, and what it must be told, by protocol version.

Protocol 9 is release 2025.02, 10 is 2025.09 to 2025.12.1, and 12 is 2026.04 on.
"""

import math
import re
from typing import NamedTuple

from feo_rt.config.airframes import AIRFRAMES, Airframe, AirframeName, Cubic, evaluate_cubic

LEVEL_OUT_AFTER_S = 0.5  # without a setpoint, it keeps its height and lets x and y go
LOCK_AFTER_S = 2.0  # without a setpoint, it stops the motors until a reboot
WATCHDOG_S = 1.0
LANDED_AFTER_IDLE_S = 2.0
DISARM_AFTER_LANDING_S = 3.0
DISARM_UNFLOWN_S = 30.0

LINEAR_THRUST_SINCE = 10
DRAG_SINCE = 12
FULL_COMMAND = 65535

MASS_PARAMETER, THRUST_PARAMETER = "ctrlMel.mass", "ctrlMel.massThrust"
STIFFNESS_PARAMETER, HEIGHT_STIFFNESS_N_PER_M = "ctrlMel.kp_z", 1.25  # and its default
HEIGHT_DAMPING_NS_PER_M = 0.4  # the default of ctrlMel.kd_z
ACCELERATION_NOISE_PARAMETER, ACCELERATION_NOISE_MPS2 = "kalman.pNAcc_xy", 0.5  # and its default
DRAG_PARAMETERS = ("kalman.dragB_x", "kalman.dragB_y")  # not z: the accelerometer already feels that

# Before LINEAR_THRUST_SINCE, a brushed motor gets a * command + b * command² volts, for commands from 0 to 1.
OLD_VOLTS_BY_COMMAND = (0.088 * 60, -0.0006239 * 60**2)

NOMINAL_BATTERY_V = 3.7  # in a hover
# The default of `MASS_PARAMETER` from `LINEAR_THRUST_SINCE` on, by the airframe that a build is for.
DEFAULT_MASS_KG: dict[AirframeName, float] = {
    "2.1+": 0.029,
    "2.1": 0.029,
    "thrust-upgrade": 0.0325,
    "brushless": 0.0393,
}

_BRUSHLESS_CURVE_SINCE = _STOCK_IS_PLUS_SINCE = (2025, 12, 0)
_FULL_RANGE_SINCE = (2025, 12, 1)
_POSES_FIXED_SINCE, _POSES_FIXED_PROTOCOL = (2025, 9, 1), 10
_EARLY_MOTOR_N = 0.1125
_EARLY_UPGRADE_CURVE, _EARLY_UPGRADE_MOTOR_N = (-0.039782, 0.109797, -0.055453, 0.016215), 0.1625
_RELEASE = re.compile(r"(\d{4})\.(\d\d)(?:\.(\d{1,3}))?")


class Build(NamedTuple):
    """What a firmware says of itself. Until it has, it counts as the newest stock one of its protocol."""

    release: str = ""  # its tag, as "2025.12.1"
    default_mass_kg: float | None = None


class ThrustCurve(NamedTuple):
    """A command is a share of `full_n`, and gets the volts that the firmware believes will give it."""

    made_for: AirframeName
    thrust_by_volts: Cubic
    full_n: float  # of one motor


UNKNOWN_BUILD = Build()


def thrust_curve(airframe: Airframe, protocol: int, build: Build = UNKNOWN_BUILD) -> ThrustCurve | None:
    """None if a command stands for volts, or for a share of the battery's."""
    release = _release(build) or _FULL_RANGE_SINCE
    if protocol < LINEAR_THRUST_SINCE or (airframe.brushless and release < _BRUSHLESS_CURVE_SINCE):
        return None
    stock = AIRFRAMES[_made_for(airframe, release, build.default_mass_kg)]
    if release >= _FULL_RANGE_SINCE or stock.brushless:
        return ThrustCurve(stock.name, stock.thrust_by_volts, stock.max_thrust_n / 4)
    if stock.name == "thrust-upgrade":
        return ThrustCurve(stock.name, _EARLY_UPGRADE_CURVE, _EARLY_UPGRADE_MOTOR_N)
    return ThrustCurve(stock.name, stock.thrust_by_volts, _EARLY_MOTOR_N)


def _release(build: Build) -> tuple[int, ...]:
    """Empty if its tag is not a release's."""
    tag = _RELEASE.match(build.release)
    return tuple(int(part or 0) for part in tag.groups()) if tag else ()


def _made_for(airframe: Airframe, release: tuple[int, ...], default_mass_kg: float | None) -> AirframeName:
    """Bitcraze releases one build for all brushed vehicles. Only its default mass tells another from it."""
    if airframe.brushless:
        return airframe.name
    if default_mass_kg is None or math.isclose(default_mass_kg, DEFAULT_MASS_KG["2.1+"], rel_tol=1e-5):
        return "2.1+" if release >= _STOCK_IS_PLUS_SINCE else "2.1"
    if math.isclose(default_mass_kg, DEFAULT_MASS_KG["thrust-upgrade"], rel_tol=1e-5):
        return "thrust-upgrade"
    return airframe.name  # whoever built it with a mass of their own will have chosen the airframe too


def compensates_battery(airframe: Airframe, protocol: int, build: Build = UNKNOWN_BUILD) -> bool:
    return not airframe.brushless or thrust_curve(airframe, protocol, build) is not None


def command_per_newton(airframe: Airframe, protocol: int, build: Build = UNKNOWN_BUILD) -> float:
    """The value of `THRUST_PARAMETER` with which it hovers at the height that it is asked for."""
    volts, (a, b) = airframe.motor_volts(airframe.weight_n / 4), OLD_VOLTS_BY_COMMAND
    if curve := thrust_curve(airframe, protocol, build):
        command = evaluate_cubic(curve.thrust_by_volts, volts) / curve.full_n
    elif airframe.brushless:
        command = volts / NOMINAL_BATTERY_V
    else:
        command = (math.sqrt(max(a * a + 4 * b * volts, 0.0)) - a) / (2 * b)
    return FULL_COMMAND * command / airframe.weight_n


def may_tip(airframe: Airframe, protocol: int) -> bool:
    """Whether a motor that is asked for too much gives less, so that a hard climb loses its tilt."""
    return protocol < LINEAR_THRUST_SINCE and not airframe.brushless


def mixes_up_frames(protocol: int, build: Build = UNKNOWN_BUILD) -> bool:
    """Whether its filter may take a pose's attitude residual in the wrong frame. With no release, it may."""
    return (protocol, _release(build)) < (_POSES_FIXED_PROTOCOL, _POSES_FIXED_SINCE)


def airframe_parameters(airframe: Airframe, protocol: int, build: Build = UNKNOWN_BUILD) -> dict[str, float]:
    """The parameters that fit this firmware to this vehicle."""
    parameters = {
        MASS_PARAMETER: airframe.mass_kg,
        THRUST_PARAMETER: command_per_newton(airframe, protocol, build),
    }
    if protocol >= DRAG_SINCE:  # in 1/s, whatever their description says
        parameters |= dict.fromkeys(DRAG_PARAMETERS, airframe.drag_ns_per_m / airframe.mass_kg)
    return parameters
