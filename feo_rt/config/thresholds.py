"""Every threshold by which the flight path decides something, with its unit in its name and its reason.

The times of the fault table are in that table. What differs from lab to lab is in the rig's `[safety]`.
"""

import math
from dataclasses import dataclass, field
from typing import TypeVar

from feo_rt.config.decks import Deck
from feo_rt.config.firmware import ACCELERATION_NOISE_MPS2

_Number = TypeVar("_Number", int, float)


def _entry(default: _Number, reason: str) -> _Number:
    return field(default=default, metadata={"reason": reason})


@dataclass(frozen=True, slots=True)
class Thresholds:
    # The ages of poses and reports.
    pose_gap_s: float = _entry(0.08, "Shorter gaps between poses are routine.")
    position_stale_s: float = _entry(0.25, "Dead reckoning is good to a centimetre for this long.")
    position_lost_s: float = _entry(1.0, "Most occlusions end sooner, and the drift grows with the square.")
    position_lost_high_s: float = _entry(0.6, "From high up, the descent itself uses up much of the drift.")
    high_m: float = _entry(1.5, "A blind descent from higher than this takes over 2 s.")
    report_gap_s: float = _entry(0.17, "Two lost reports are routine.")
    telemetry_silent_s: float = _entry(0.35, "Six reports in a row are seldom lost on a working link.")
    link_lost_s: float = _entry(1.5, "The firmware stops the motors half a second later.")

    # The innovation gates.
    gate_floor_m: float = _entry(0.07, "It passes the worst glitch of good tracking, and no other body.")
    gate_deviations: float = _entry(3.0, "A true pose is this far from dead reckoning once in a hundred.")
    widest_gate_m: float = _entry(0.35, "A wider gate would let a lasting jump in.")
    widest_unreported_gate_m: float = _entry(1.0, "Without reports the drift is not known, only bounded.")
    reacquiring_poses: int = _entry(5, "Poses that only queued during a pause have all come in 35 ms.")
    attitude_gate_rad: float = _entry(math.radians(35), "A report is up to 0.17 s older than the pose.")
    floor_body_m: float = _entry(0.08, "A body that stands on the floor is tracked lower than this.")
    floor_body_mps: float = _entry(0.2, "Every descent is faster than this.")
    step_m: float = _entry(0.03, "Noise and uneven arrival move a pose less than this from its course.")
    lag_step_m: float = _entry(0.012, "A slow vehicle shows the end of a lag by no larger step.")

    # The lag of the poses.
    late_s: float = _entry(0.05, "A smaller lag is within the jitter of the reports.")
    harmful_lag_s: float = _entry(0.07, "A smaller lag does not upset the vehicle's controller.")
    swinging_lag_s: float = _entry(0.15, "A smaller lag shows in a hover before the swing has grown.")
    usable_lag_s: float = _entry(0.33, "Poses that are any later are worse than none.")
    lag_test_m: float = _entry(0.08, "A hovering vehicle sways by less, so a smaller move proves nothing.")
    lag_test_s: float = _entry(1.0, "A move that shows no lag by then is too gentle to be upset by one.")
    hover_test_s: float = _entry(0.6, "Late poses have shown the braking by then, and a hold has cleared.")
    off_path_m: float = _entry(0.15, "Late poses stay nearer than this to where the vehicle has been.")
    moving_mps: float = _entry(0.02, "A slower reference is at rest, and late poses agree with it.")

    # A vehicle that positions itself.
    error_m: float = _entry(0.0, "A good position may be this far from the truth. Mocap's is negligible.")
    acceleration_noise_mps2: float = _entry(ACCELERATION_NOISE_MPS2, "It is what the onboard filter is told.")
    unaided_growth_per_s: float = _entry(0.8, "Unaided, even Loco's variances grow twice as fast as this.")
    slack_height_m: float = _entry(0.45, "Any lower, a jump of a stiffly held height slams it down.")
    disputed_ratio: float = _entry(0.4, "A reflection, or the end of a gap, is refused only for a moment.")
    disputed_on_floor_ratio: float = _entry(0.2, "At rest, sweeps from a good geometry all fit.")

    # Stalls of this computer, and outages of the link.
    stall_s: float = _entry(0.15, "The vehicle follows an older setpoint closely for this long.")
    silent_s: float = _entry(0.13, "Two reports and an echo are due in this time.")
    recheck_s: float = _entry(0.4, "Reports and poses take this long to come back after an outage.")
    recovery_s: float = _entry(0.8, "The controller has taken up the error in height by then.")
    restart_period_s: float = _entry(0.1, "The vehicle needs two reports to show that it follows.")
    adrift_m: float = _entry(0.15, "The controller pulls gently from nearer than this.")
    adrift_height_m: float = _entry(0.08, "It is three times as stiff in height.")
    jerk_m: float = _entry(0.3, "With 0.4 s of each one's travel. A harder pull at once can tip a vehicle.")

    # The checks.
    diverged_m: float = _entry(0.2, "A sound onboard filter is within centimetres of its poses.")
    diverged_skew_s: float = _entry(0.1, "A report and a pose are not of the same instant.")
    diverged_yaw_rad: float = _entry(math.radians(20), "It is twice what the take-off test lets pass.")
    fence_slack_m: float = _entry(0.1, "A plan may touch the fence, and is tracked with some error.")
    braking_ratio: float = _entry(2.0, "The controller pulls back harder than any reference accelerates.")
    tumble_rad: float = _entry(math.radians(80), "No reference asks for half of this tilt.")
    separation_ratio: float = _entry(0.7, "Of the team's ellipsoid; two tracking errors are less.")
    recorder_silent_s: float = _entry(2.0, "Four heartbeats are due in this time.")
    plan_stale_s: float = _entry(0.5, "Five plans are due in this time.")

    # The land detector. Forces are ratios to the vehicle's weight.
    low_m: float = _entry(0.15, "Motors that stop any higher drop the vehicle.")
    on_ground_m: float = _entry(0.1, "Markers and an uneven floor put a landed body up to this high.")
    harmless_drop_m: float = _entry(0.05, "A fall from here ends at 1 m/s.")
    pressed_m: float = _entry(0.03, "A vehicle in the air follows its setpoint more closely than this.")
    still_mps: float = _entry(0.1, "It is a third of the slowest touchdown.")
    airborne_mps: float = _entry(0.25, "A body that is seen to move this fast is not on the ground.")
    seen_down_s: float = _entry(0.07, "It spans four ticks, so one noisy velocity cannot do it.")
    seen_down_higher_s: float = _entry(0.35, "A low hover on an old setpoint gets time to obey a new one.")
    felt_down_s: float = _entry(0.09, "In the air, the rotors would have slowed by the second report.")
    steady_ratio: float = _entry(0.25, "Vibration moves the accelerometer less than this from 1 g.")
    idling_ratio: float = _entry(0.6, "No descent asks for so little thrust.")
    carried_ratio: float = _entry(0.4, "A wrong mass explains less of the weight than this.")
    light_ratio: float = _entry(0.15, "This much unexplained weight is reason to press on, not to stop.")
    light_reports: int = _entry(3, "In the air, a sudden cut of thrust looks the same for one or two.")
    long_carried_ratio: float = _entry(0.3, "Between outages the setpoints cannot get far under the ground.")
    long_carried_reports: int = _entry(8, "Weaker evidence has to last longer.")
    hard_landing_mps: float = _entry(1.2, "It is measured through a filter, which lags a fall.")
    dive_mps: float = _entry(1.7, "A blind vehicle that still sinks this fast under the ground has fallen.")

    # The take-off test.
    on_pad_m: float = _entry(0.05, "A vehicle that is further from its pad has been moved.")
    on_pad_mps: float = _entry(0.15, "An estimate that moves faster at rest would take the hop with it.")
    flips_ratio: float = _entry(0.05, "A few flipped attitudes are bridged by the gyro.")
    hop_seen_ratio: float = _entry(0.6, "With less of the hop, the fit has too little to go on.")
    hop_late_s: float = _entry(0.045, "Any more would raise `mocap_late` in flight.")
    hop_aligned_rad: float = _entry(math.radians(10), "The tilts give the heading to 2°.")
    sway_aligned_rad: float = _entry(math.radians(30), "The sway gives it to 7°, or 16° in a gust.")
    least_rise_m: float = _entry(0.06, "A vehicle that is 15% too heavy rises more than this.")
    most_rise_m: float = _entry(0.35, "One that is 15% too light rises less than this.")
    least_sway_m: float = _entry(0.001, "As an RMS; a smaller sway gives no heading.")
    hop_misfit_m: float = _entry(0.02, "As an RMS; the two accounts of a good hop agree better.")
    rise_ratio: float = _entry(1.4, "Good vehicles show up to 1.15.")
    sway_ratio: float = _entry(2.0, "Good vehicles show up to 1.5 in a gust.")
    stray_ratio: float = _entry(0.75, "Of the sway; good hops show up to 0.33 in still air.")
    tilt_misfit_ratio: float = _entry(0.6, "Of the tilts; a wrong angle convention leaves more.")
    noisy_attitude_rad: float = _entry(math.radians(0.6), "Half as much again hides the tilts of the hop.")

    @classmethod
    def for_source(cls, rate_hz: float, noise_m: float) -> "Thresholds":
        """For positions that come at this rate, with this deviation. The defaults suit 100 Hz and 1 mm."""
        usual = cls()
        return cls(
            pose_gap_s=max(usual.pose_gap_s, 2.5 / rate_hz),  # one lost pose is no gap
            reacquiring_poses=max(3, 1 + math.ceil(0.035 * rate_hz)),  # three give a velocity
            gate_floor_m=max(usual.gate_floor_m, 6 * noise_m),
            step_m=max(usual.step_m, 10 * noise_m),  # a step is between two noisy poses, on three axes
            lag_step_m=max(usual.lag_step_m, 10 * noise_m),
        )

    @classmethod
    def for_deck(cls, deck: Deck) -> "Thresholds":
        """For positions that come in the vehicle's reports, with the gaps and jumps of normal flight."""
        usual = cls()
        stale_s = deck.longest_gap_s + usual.report_gap_s
        return cls(
            pose_gap_s=usual.report_gap_s,
            position_stale_s=stale_s,
            position_lost_s=max(usual.position_lost_s, 1.5 * stale_s),
            position_lost_high_s=max(usual.position_lost_high_s, 1.2 * stale_s),
            error_m=deck.worst_error_m,
            acceleration_noise_mps2=deck.acceleration_noise_mps2,
            step_m=usual.step_m + deck.error_m,
        )


THRESHOLDS = Thresholds()  # for the entries that do not depend on the source
