"""The names of the columns of a state, a control and a pose. Those of a gimbal come last, or are absent."""

STATE_COLUMNS = ("x", "y", "z", "vx", "vy", "vz", "tilt", "yaw")
POSITION = slice(0, 3)  # of a pose too
VELOCITY = slice(3, 6)
LEVEL_VELOCITY = slice(3, 5)
MOTION = slice(0, 6)  # position and velocity
ANGLES = slice(6, 8)
TILT = slice(6, 7)
DRIVEN = slice(3, 8)  # the columns whose rates are the controls

CONTROL_COLUMNS = ("ax", "ay", "az", "tilt_rate", "yaw_rate")
ACCELERATION = slice(0, 3)
ANGLE_RATES = slice(3, 5)

POSE_ANGLES = slice(3, 5)
