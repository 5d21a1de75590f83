"""The part of a scenario that footprints and coverage depend on."""

from typing import Protocol

from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.maps import InformationMap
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
