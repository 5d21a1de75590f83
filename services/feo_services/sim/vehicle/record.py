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
        # The airframe.
        ("mass_kg", "f8"),
        ("inertia_kg_m2", "f8", 3),
        ("lever_m", "f8"),
        ("yaw_lever_m", "f8"),
        ("drag_ns_per_m", "f8"),
        ("axial_drag_ns_per_m", "f8"),
        ("rotor_lag_s", "f8"),
        ("thrust_by_volts", "f8", 4),
        # How the firmware turns a motor's command into thrust.
        ("newtons_per_command", "f8"),  # 0: a command stands for volts
        ("assumed_thrust_by_volts", "f8", 4),
        ("volts_by_command", "f8", 2),
        ("least_thrust_n", "f8"),  # asked for less, a motor idles
        ("idle_thrust_n", "f8"),
        ("battery_v", "f8"),
        # The surroundings.
        ("rest_height_m", "f8"),  # of the body origin on the ground below
        ("wind_mps", "f8", 3),
        # Someone's hand, and the move that it is making.
        ("held", "?"),
        ("hand_shift_m", "f8", 3),
        ("hand_turn", "f8", 3),  # a rotation vector in the body frame
        ("hand_duration_s", "f8"),
        ("hand_elapsed_s", "f8"),
        # The truth.
        ("position_m", "f8", 3),
        ("velocity_mps", "f8", 3),
        ("attitude", "f8", 4),
        ("body_rate", "f8", 3),
        ("body_acceleration", "f8", 3),  # angular
        ("rotor_speeds", "f8", 4),  # as square roots of newtons
        ("thrust_n", "f8"),
        ("on_ground", "?"),
        ("impact_mps", "f8"),  # the hardest so far
        ("highest_m", "f8"),  # above the ground
        # The inertial sensors, in the body frame.
        ("specific_force_mps2", "f8", 3),  # after the firmware's low-pass filter
        ("accelerometer_bias_mps2", "f8", 3),
        ("gyro_bias", "f8", 3),
        ("accelerometer_noise_mps2", "f8", 3),  # the part that is too slow to average out
        ("gyro_noise", "f8", 3),
        # The onboard filter.
        ("kalman", "?"),
        ("believes_flying", "?"),
        ("process_noise", "f8", 9),  # the variance that each state gains in a second
        ("assumed_drag_per_s", "f8", 3),
        ("resting_attitude", "f8", 4),
        ("mixes_up_frames", "?"),  # it applies a pose's attitude residual as if that were in the body frame
        ("trusts_measured_yaw", "?"),  # on the ground it does not return to `resting_attitude`
        ("outlier_window_ms", "i8"),  # this and the next: the Lighthouse deck's outlier filter
        ("outlier_opens_s", "f8"),
        ("outlier_credit_s", "f8"),  # this and the next: the Loco deck's
        ("outliers_shut_out", "?"),
        ("prediction_due_s", "f8"),  # from now
        ("sampled_s", "f8"),  # since the last prediction, and what the sensors added up to meanwhile
        ("sampled_mps", "f8", 3),
        ("sampled_angles", "f8", 3),
        ("estimated_position_m", "f8", 3),
        ("estimated_body_velocity_mps", "f8", 3),
        ("estimated_velocity_mps", "f8", 3),
        ("estimated_attitude", "f8", 4),
        ("covariance", "f8", (9, 9)),  # position, body velocity, attitude error in the body frame
        ("transition", "f8", (9, 9)),  # this and the next are work space
        ("product", "f8", (9, 9)),
        ("correction", "f8", 9),  # observed, and not yet applied
        # The onboard controller.
        ("mode", "i8"),
        ("mellinger", "?"),
        ("assumed_mass_kg", "f8"),
        ("height_stiffness_n_per_m", "f8"),
        ("command_per_newton", "f8"),
        ("target_position_m", "f8", 3),
        ("target_velocity_mps", "f8", 3),
        ("target_acceleration_mps2", "f8", 3),
        ("target_yaw", "f8"),
        ("integral", "f8", 3),
        ("thrust_command", "f8"),  # as wished, before any limit
        ("motor_commands", "f8", 4),  # commands are shares of the full one
    ],
    align=True,
)
