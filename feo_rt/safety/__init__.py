"""Checks, the failsafe policy, the flight state machine and the setpoint limiter."""
