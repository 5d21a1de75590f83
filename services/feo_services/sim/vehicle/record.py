"""The record that holds all that the kernel knows of one vehicle. World frame and SI units unless noted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

GRAVITY_MPS2 = 9.81

# What the onboard controller is asked to do.
MOTORS_OFF = 0
TRACK = 1
LEVEL_OUT = 2  # keep the height, and let x and y go

Records = NDArray[np.void]  # an array of one RECORD: a kernel changes it in place
Record = Any  # its element, as numba sees it

RECORD = np.dtype(
    [
        # The airframe and its surroundings.
        ("mass_kg", "f8"),
        ("max_thrust_n", "f8"),
        ("battery_thrust_share", "f8"),  # of the maximum thrust, what the battery can still deliver
        ("rest_height_m", "f8"),  # of the body origin on the ground below
        ("wind_mps", "f8", 3),
        ("held", "?"),  # in someone's hand
        # The truth.
        ("position_m", "f8", 3),
        ("velocity_mps", "f8", 3),
        ("attitude", "f8", 4),
        ("body_rate", "f8", 3),
        ("body_acceleration", "f8", 3),  # angular
        ("rotor_speeds", "f8", 4),  # as shares of the top speed
        ("thrust_n", "f8"),
        ("on_ground", "?"),
        ("impact_mps", "f8"),  # the hardest so far
        # The inertial sensors, in the body frame.
        ("specific_force_mps2", "f8", 3),
        ("accelerometer_bias_mps2", "f8", 3),
        ("gyro_bias", "f8", 3),
        # The onboard estimate.
        ("kalman", "?"),
        ("estimated_position_m", "f8", 3),
        ("estimated_velocity_mps", "f8", 3),
        ("estimated_attitude", "f8", 4),
        ("covariance", "f8", 3),  # position, position with velocity, velocity; alike on each axis
        # The onboard controller.
        ("mode", "i8"),
        ("mellinger", "?"),
        ("assumed_mass_kg", "f8"),
        ("thrust_gain", "f8"),  # thrust given per thrust asked for
        ("target_position_m", "f8", 3),
        ("target_velocity_mps", "f8", 3),
        ("target_acceleration_mps2", "f8", 3),
        ("target_yaw", "f8"),
        ("integral", "f8", 3),
        ("motor_commands", "f8", 4),  # as shares of a motor's maximum thrust
    ],
    align=True,
)
