"""Faults and phases in words that need no manual."""

_FAULTS = {
    "mocap_missing": "no position came from motion capture",
    "mocap_frozen": "motion capture repeated one position",
    "mocap_jump": "the tracked position jumped",
    "mocap_late": "positions arrived late",
    "mocap_flip": "the tracked attitude flipped",
    "lag_untested": "the vehicle bobbed, to test whether positions were late",
    "stations_lost": "no base station or anchor was received",
    "few_stations": "too few base stations or anchors were received",
    "stations_disagree": "the base stations disagreed on the position",
    "position_stale": "the position was out of date",
    "position_lost": "the position was lost",
    "estimate_diverged": "the vehicle's own estimate left the tracked position",
    "tracking_error": "the vehicle strayed from its path",
    "tracking_lost": "the vehicle could not follow its path",
    "adrift": "the vehicle drifted while it heard no setpoints",
    "repeated_holds": "one hold followed another",
    "fence": "the vehicle was about to cross the fence",
    "hard_fence": "the vehicle went far outside the fence",
    "separation": "two vehicles came too close",
    "plan_invalid": "a malformed plan was ignored",
    "plan_discontinuous": "a plan that began in the wrong place was ignored",
    "plan_out_of_limits": "a plan that broke a limit was ignored",
    "plan_misaddressed": "a plan for another vehicle was ignored",
    "plan_stale": "no new plan came in time",
    "planner_lost": "the planner stopped answering",
    "telemetry_silent": "the vehicle stopped reporting",
    "radio_blocked": "the radio could not send",
    "link_lost": "the radio link was lost",
    "battery_sag": "the battery voltage dipped",
    "battery_low": "the battery ran low",
    "battery_reserve": "the battery had just enough left for the way home",
    "tumble": "the vehicle tipped over",
    "vehicle_locked": "the firmware stopped the motors",
    "deck_fault": "a deck failed, for which the firmware stopped the motors",
    "recorder_failed": "the log could not be written",
    "takeoff_failed": "the take-off test failed",
    "takeoff_blocked": "there was no room to climb",
    "return_blocked": "the way home was blocked",
    "landing_blocked": "no clear place to land could be reached",
    "streamer_replaced": "the program that steers the vehicle died, and its standby took over",
    "camera_lost": "no frames came from the camera",
    "camera_down": "the program that reads the camera fell silent",
    "camera_bad_frames": "the camera's frames were of no use",
    "camera_no_pose": "frames could not be placed, for want of a pose",
    "camera_uncalibrated": "the camera is not calibrated",
    "detector_slow": "the detector was slow",
    "detector_hung": "the detector hung",
    "detector_failed": "the detector failed",
    "operator_hold": "the operator asked it to hold",
    "operator_land": "the operator asked it to land",
    "operator_stop": "the operator cut the motors",
}
_PHASES = {"await_plan": "waiting for a plan", "descend": "blind descent", "takeoff": "take-off"}


def fault_words(fault: str) -> str:
    """A clause. A log may hold faults of another version, which keep their names."""
    return _FAULTS.get(fault, fault.replace("_", " "))


def phase_words(phase: str) -> str:
    return _PHASES.get(phase, phase.replace("_", " "))


def event_words(text: str) -> str:
    """The streamer announces a fault as `name: detail`."""
    name = text.partition(": ")[0]
    return f"{_FAULTS[name]} ({text})" if name in _FAULTS else text


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].rstrip('.')}."
