"""The part of a scenario that footprints, costs and first guesses depend on."""

from typing import Protocol

from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.maps import InformationMap
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.sensing.detection import Detector
from feo_rt.sensing.ground import Ground
from feo_rt.sensing.samples import Camera


class Scene(Protocol):
    """A `Scenario` is one."""

    @property
    def basis(self) -> CosineBasis: ...

    @property
    def map(self) -> InformationMap: ...

    @property
    def camera(self) -> Camera: ...

    @property
    def detector(self) -> Detector: ...

    @property
    def ground(self) -> Ground: ...

    @property
    def obstacles(self) -> Obstacles: ...

    @property
    def envelope(self) -> Envelope: ...

    @property
    def mean_ground_m(self) -> float: ...
