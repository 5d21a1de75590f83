"""A scenario: what to search and within which limits. Each section mirrors a table of the TOML file."""

import math
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from feo_rt.arrays import Vec2, Vec3
from feo_rt.config.caps import MAX_BELIEF_CELLS, MAX_MODES, MAX_STEPS, MAX_VEHICLES

SCENARIO_VERSION = 1

Positive = Annotated[float, Meta(ge=1e-6)]
NonNegative = Annotated[float, Meta(ge=0)]
Positive3 = tuple[Positive, Positive, Positive]
Count = Annotated[int, Meta(ge=1)]
Origin = Literal["upper", "lower"]  # whether a grid's first row is the largest or the smallest y
ViewAngle = Annotated[float, Meta(gt=0, lt=180)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table in a scenario or rig file."""


class Home(Section, frozen=True):
    lat: float
    lon: float


class SiteSource(Section, frozen=True):
    """A place outdoors. Loading derives the workspace, the fence and the starts from it."""

    area: str  # GeoJSON or KML: the ground to search, and the fence
    home: Home
    no_fly: str | None = None
    vehicles: Annotated[int, Meta(ge=1, le=MAX_VEHICLES)] = 1


class Workspace(Section, frozen=True):
    lower: Vec2
    upper: Vec2
    modes: Annotated[int, Meta(ge=2, le=MAX_MODES)] = 10  # "auto" in a file is a number once loaded
    stretch_grids: bool = False  # let a grid that states another size in metres tile the workspace anyway


class Gaussian(Section, frozen=True):
    weight: float
    mean: Vec2
    sigma: float


class MapSource(Section, frozen=True):
    """At most one of `gaussians`, `file` (a grid) and `points` (a weighted point cloud on the surface)."""

    gaussians: tuple[Gaussian, ...] = ()
    file: str | None = None
    points: str | None = None
    dark_is_important: bool = False
    origin: Origin | None = None  # None: "upper", with a note where the format does not say


class Hill(Section, frozen=True):
    height: float
    mean: Vec2
    sigma: Positive


class SurfaceSource(Section, frozen=True):
    """`hills` or `file`; with neither, a flat floor at z = 0."""

    hills: tuple[Hill, ...] = ()
    file: str | None = None
    height_scale: Positive = 1.0  # metres per unit stored in the file
    height_offset: float = 0.0  # added after scaling
    no_data: float | None = None  # a stored value that marks a cell without data
    origin: Origin | None = None


class Sensor(Section, frozen=True):
    footprint: Literal["disk", "cone", "rectangle"] = "disk"
    radius_per_height: NonNegative = 0.25  # disk
    sampling: Literal["grid", "polar", "exact"] = "exact"  # disk
    step: Annotated[float, Meta(gt=0, le=1)] = 0.35  # disk on a grid
    rings: Count = 3  # cone, and polar disk
    spokes: Count = 12  # cone, and polar disk
    half_angle_deg: Annotated[float, Meta(gt=0, lt=90)] = 15.0  # cone
    model: Literal["raycast", "tangent"] = "raycast"  # cone
    fov_deg: tuple[ViewAngle, ViewAngle] | None = None  # rectangle: the whole angle along x, and along y
    turns: bool = False  # rectangle: its x axis follows the direction of travel


class Vehicle(Section, frozen=True):
    start: Vec3
    gimbal: bool = False
    end: Vec3 | None = None  # where an open-loop plan finishes, at rest


class Team(Section, frozen=True):
    """Further vehicles. Vehicle 0 starts at `vehicle.start`, vehicle i at `other_starts[i - 1]`."""

    other_starts: tuple[Vec3, ...] = ()
    separation: Positive3 = (
        0.3,
        0.3,
        0.6,
    )  # semi-axes of the ellipsoid that no other vehicle's centre enters
    communication_range: Positive | None = None  # between every pair


class Limits(Section, frozen=True):
    lower: Vec3
    upper: Vec3
    acceleration: Positive3  # one number in a file stands for all three
    speed: Positive | None = None
    clearance: NonNegative | None = None
    tilt_deg: Annotated[float, Meta(ge=0, le=90)] | None = None
    angular_rate: Positive | None = None
    ceiling: Positive | None = None  # above the ground
    climb: Positive | None = None
    descent: Positive | None = None

    def greatest_height_m(self, ground_m: float) -> float:
        """Above ground that lies at this z."""
        return min(self.upper[2] - ground_m, self.ceiling or math.inf)


class Box(Section, frozen=True):
    lower: Vec3
    upper: Vec3


class Cylinder(Section, frozen=True):
    centre: Vec2
    radius: Positive
    bottom: float | None = None  # None: endless
    top: float | None = None


class KeepOut(Section, frozen=True):
    boxes: tuple[Box, ...] = ()
    cylinders: tuple[Cylinder, ...] = ()
    occupancy_map: str | None = None  # a ROS map's YAML file; what is not free is out, at every height
    margin: Annotated[float, Meta(ge=0.03)] = 0.1  # the planner keeps all of it, the streamer half
    see_through: bool = False  # the zones stop the vehicle but not the view, as nets do


class Planning(Section, frozen=True):
    steps: Annotated[int, Meta(ge=2, le=MAX_STEPS)] = 100
    dt: Annotated[float, Meta(ge=0.001, le=1000)] = 0.1
    goal: Literal["ergodic", "find"] = "ergodic"


class Belief(Section, frozen=True):
    """Target search. The map is the prior; a look finds the target less often as the footprint grows."""

    enabled: bool = False
    cells: Annotated[int, Meta(ge=2, le=MAX_BELIEF_CELLS)] = 64  # along each axis
    detection_probability: Annotated[float, Meta(gt=0, le=1)] = 0.9  # per look, for a point footprint
    half_detection_radius: Positive = 0.35  # the footprint radius at which that probability has halved
    # Measured rows of a height and the chance there, in place of the two keys above.
    detection_by_height: tuple[tuple[NonNegative, NonNegative], ...] = ()
    false_alarm_probability: Annotated[float, Meta(ge=0, lt=1)] = 0.01  # per look
    position_noise: Positive = 0.05  # standard deviation of a reported position
    target_size: NonNegative = 0.0  # all of a target this wide must be in view
    target_speed: NonNegative = 0.0  # at which targets wander, in a random direction
    drift: Vec2 = (0.0, 0.0)  # the velocity that carries them all along


class ScenarioSpec(Section, frozen=True):
    workspace: Workspace
    map: MapSource
    sensor: Sensor
    vehicle: Vehicle
    limits: Limits
    planner: Planning = Planning()
    surface: SurfaceSource = SurfaceSource()
    team: Team = Team()
    keep_out: KeepOut = KeepOut()
    belief: Belief = Belief()
    version: int = SCENARIO_VERSION
    site: SiteSource | None = None


class ScenarioFiles(msgspec.Struct, frozen=True):
    """All that a scenario was read from, so that a log or another host can load it again."""

    name: str
    toml: str
    data: dict[str, bytes] = {}  # by the path as the scenario writes it
    is_blind: bool = (
        False  # from a log of when zones hid nothing and a disk grew with z, so that its figures hold
    )
    earlier: bytes = b""  # what a flight carries on from those before it, as the services pack it
