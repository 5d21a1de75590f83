"""The rig's `[safety]` table: the few failsafe settings that differ from lab to lab."""

from feo_rt.config.scenario import Section


class Safety(Section, frozen=True):
    watchdog: bool = False  # the firmware cuts the motors after 1 s of silence; costs a reboot per flight
    leds: bool = True  # light an LED deck, if one is fitted, during the search: it shows the footprint
    takeoff_battery_v: float = 3.7  # at rest
    landing_battery_v: float = 3.2  # under load
    tracking_error_m: float = 0.3  # further from the setpoint: hold; twice as far: land
    hard_fence_m: float = 1.0  # this far outside the scenario's limits the motors are cut
    radio_packets_per_s: float = 600.0  # what one Crazyradio carries, for all its vehicles together
