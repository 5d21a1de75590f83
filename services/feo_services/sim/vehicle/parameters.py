"""The firmware parameters that the simulated vehicle has, with their stock values."""

from typing import NamedTuple

from feo_rt.config.firmware import DRAG_SINCE
from feo_services.sim.setup import VehicleSetup


class Parameter(NamedTuple):
    format: str  # as in the struct module
    default: float
    read_only: bool = False


def parameter_table(setup: VehicleSetup) -> dict[str, Parameter]:
    drag_axes = "xyz" if setup.protocol >= DRAG_SINCE else ""
    return {
        "stabilizer.estimator": Parameter("B", 1),
        "stabilizer.controller": Parameter("B", 1),
        "stabilizer.stop": Parameter("B", 0),
        "kalman.resetEstimation": Parameter("B", 0),
        "kalman.initialX": Parameter("f", 0.0),
        "kalman.initialY": Parameter("f", 0.0),
        "kalman.initialZ": Parameter("f", 0.0),
        "kalman.initialYaw": Parameter("f", 0.0),
        "kalman.pNAcc_xy": Parameter("f", 0.5),
        "locSrv.extPosStdDev": Parameter("f", 0.01),
        "locSrv.extQuatStdDev": Parameter("f", 0.0045),
        "ctrlMel.mass": Parameter("f", setup.build.default_mass_kg or 0.0),
        "ctrlMel.massThrust": Parameter("f", 132000.0),
        "ctrlMel.kp_z": Parameter("f", 1.25),
        "deck.bcLedRing": Parameter("B", setup.led_deck == "ring", read_only=True),
        "deck.bcColorLedBot": Parameter("B", setup.led_deck == "color", read_only=True),
        "deck.bcColorLedTop": Parameter("B", 0, read_only=True),
        "deck.bcLighthouse4": Parameter("B", 0, read_only=True),
        "deck.bcLoco": Parameter("B", 0, read_only=True),
        "lighthouse.method": Parameter("B", 1),  # only that one is modelled
        "ring.effect": Parameter("B", 6),
        "ring.solidRed": Parameter("B", 20),
        "ring.solidGreen": Parameter("B", 20),
        "ring.solidBlue": Parameter("B", 20),
        "ring.fadeColor": Parameter("I", 0),
        "ring.fadeTime": Parameter("f", 0.5),
        "colorLedBot.wrgb8888": Parameter("I", 0),
        "colorLedTop.wrgb8888": Parameter("I", 0),
        **{f"kalman.dragB_{axis}": Parameter("f", 0.0) for axis in drag_axes},
    }
