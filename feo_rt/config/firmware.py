"""What the Crazyflie's firmware does by itself, and what it must be told, by protocol version.

Protocol 9 is release 2025.02, 10 is 2025.09 to 2025.12, and 12 is 2026.04 on.
"""

import math

from feo_rt.config.airframes import AIRFRAMES, Airframe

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
DRAG_PARAMETERS = ("kalman.dragB_x", "kalman.dragB_y")  # not z: the accelerometer already feels that

# Before LINEAR_THRUST_SINCE, a brushed motor gets a * command + b * command² volts, for commands from 0 to 1.
OLD_VOLTS_BY_COMMAND = (0.088 * 60, -0.0006239 * 60**2)

_GRAVITY_MPS2 = 9.81
_HOVER_BATTERY_V = 3.7
_FULL_RANGE_SINCE = 12
_EARLY_MAX_THRUST_N = {"2.1+": 0.45, "2.1": 0.45, "thrust-upgrade": 0.65, "brushless": 0.8}


def full_command_thrust_n(airframe: Airframe, protocol: int) -> float:
    """Of all four motors, from `LINEAR_THRUST_SINCE` on."""
    if protocol >= _FULL_RANGE_SINCE:
        return airframe.max_thrust_n
    return airframe.max_thrust_n * _EARLY_MAX_THRUST_N[airframe.name] / AIRFRAMES[airframe.name].max_thrust_n


def command_per_newton(airframe: Airframe, protocol: int) -> float:
    """The value of `THRUST_PARAMETER` with which it hovers at the height that it is asked for."""
    if protocol >= LINEAR_THRUST_SINCE:
        return FULL_COMMAND / full_command_thrust_n(airframe, protocol)
    weight_n = airframe.mass_kg * _GRAVITY_MPS2
    volts, (a, b) = airframe.motor_volts(weight_n / 4), OLD_VOLTS_BY_COMMAND
    if airframe.brushless:  # nothing makes up for its battery's voltage
        return FULL_COMMAND * volts / _HOVER_BATTERY_V / weight_n
    command = (math.sqrt(max(a * a + 4 * b * volts, 0.0)) - a) / (2 * b)
    return FULL_COMMAND * command / weight_n


def may_tip(airframe: Airframe, protocol: int) -> bool:
    """Whether a motor that is asked for too much gives less, so that a hard climb loses its tilt."""
    return protocol < LINEAR_THRUST_SINCE and not airframe.brushless


def airframe_parameters(airframe: Airframe, protocol: int) -> dict[str, float]:
    """The parameters that fit this firmware to this vehicle."""
    parameters = {MASS_PARAMETER: airframe.mass_kg, THRUST_PARAMETER: command_per_newton(airframe, protocol)}
    if protocol >= DRAG_SINCE:  # in 1/s, whatever their description says
        parameters |= dict.fromkeys(DRAG_PARAMETERS, airframe.drag_ns_per_m / airframe.mass_kg)
    return parameters
