"""The four airframes. The flight code, rig files and the simulator all take their figures from here.

Geometry, inertia, drag and thrust curves are those identified by utiasDSL/drone-models 0.1.0.
"""

from typing import Literal, NamedTuple

from feo_rt.arrays import Vec3

AirframeName = Literal["2.1+", "2.1", "thrust-upgrade", "brushless"]
Cubic = tuple[float, float, float, float]  # lowest power first

_GRAVITY_MPS2 = 9.81


def evaluate_cubic(cubic: Cubic, x: float) -> float:
    return sum(factor * x**power for power, factor in enumerate(cubic))


class Airframe(NamedTuple):
    name: AirframeName
    mass_kg: float  # typical, with markers
    max_thrust_n: float  # of all four motors, as current firmware caps it
    drag_ns_per_m: float  # sideways, in a hover
    axial_drag_ns_per_m: float
    thrust_by_volts: Cubic  # newtons of one motor
    rotor_lag_s: float
    lever_m: float  # of each motor about the roll and pitch axes
    yaw_lever_m: float  # a rotor's drag torque per thrust
    inertia_kg_m2: Vec3
    brushless: bool = False  # it waits to be armed, and then idles its propellers until it is disarmed
    least_battery_v: float = 0.0  # under load, where its firmware warns sooner than a rig's default lands

    @property
    def weight_n(self) -> float:
        return self.mass_kg * _GRAVITY_MPS2

    def motor_thrust_n(self, volts: float) -> float:
        return evaluate_cubic(self.thrust_by_volts, volts)

    def motor_volts(self, thrust_n: float) -> float:
        """The inverse of `motor_thrust_n`, which only rises."""
        low, high = 0.0, 5.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if self.motor_thrust_n(middle) < thrust_n else (low, middle)
        return high

    def with_max_thrust(self, max_thrust_n: float) -> "Airframe":
        """The same frame with stronger or weaker motors."""
        a, b, c, d = (factor * max_thrust_n / self.max_thrust_n for factor in self.thrust_by_volts)
        return self._replace(max_thrust_n=max_thrust_n, thrust_by_volts=(a, b, c, d))


_BRUSHED = Airframe(
    name="2.1+",
    mass_kg=0.033,
    max_thrust_n=0.48,
    drag_ns_per_m=0.0135,
    axial_drag_ns_per_m=0.0168,
    thrust_by_volts=(-0.024765, 0.065238, -0.026793, 0.006777),
    rotor_lag_s=0.072,
    lever_m=0.03253,
    yaw_lever_m=0.0070,
    inertia_kg_m2=(16.8e-6, 16.8e-6, 29.8e-6),
)

AIRFRAMES: dict[AirframeName, Airframe] = {
    "2.1+": _BRUSHED,
    "2.1": _BRUSHED._replace(
        name="2.1",
        drag_ns_per_m=0.0147,
        axial_drag_ns_per_m=0.0128,
        thrust_by_volts=(-0.014831, 0.047245, -0.018474, 0.005961),
        yaw_lever_m=0.0074,
    ),
    "thrust-upgrade": _BRUSHED._replace(
        name="thrust-upgrade",
        mass_kg=0.038,
        max_thrust_n=0.72,
        drag_ns_per_m=0.0156,
        axial_drag_ns_per_m=0.0219,
        thrust_by_volts=(0.006728, 0.010116, 0.010263, 0.002836),
        yaw_lever_m=0.0054,
    ),
    "brushless": _BRUSHED._replace(
        name="brushless",
        mass_kg=0.043,
        max_thrust_n=0.8,
        drag_ns_per_m=0.0215,
        axial_drag_ns_per_m=0.0236,
        thrust_by_volts=(-0.014059, 0.042653, 0.001833, 0.002058),
        lever_m=0.03536,
        yaw_lever_m=0.0059,
        inertia_kg_m2=(25e-6, 28e-6, 49e-6),
        brushless=True,
        least_battery_v=3.35,
    ),
}


def airframe_with_thrust(max_thrust_n: float) -> Airframe:
    """The likeliest one, for a rig that names none."""
    return min(AIRFRAMES.values(), key=lambda airframe: abs(airframe.max_thrust_n - max_thrust_n))
