"""The messages of a made-up flight along a known curve: for tests of what reads a flight, with no planner."""

import numpy as np

from feo_rt.config.rig import Crazyflie, Mocap, Rig
from feo_rt.config.scenario import Gaussian
from feo_rt.ergodic.maps import gaussian_image
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.phases import Outcome, Phase
from feo_services.log.writer import LogWriter
from feo_services.messages.base import Event, Health
from feo_services.messages.mocap import Body, Frame, State
from feo_services.messages.planner import MapState, Plan, Replan
from feo_services.messages.streamer import LinkTiming, Status, Telemetry
from feo_services.runtime.core import Stamper

START_S = 1000.0
OFFSET_M = 0.02  # the vehicle flies this far above its reference
LEVEL = (0.0, 0.0, 0.0, 1.0)


def busy_scenario():
    """Two vehicles and two keep-out zones."""
    changes = {
        "team.other_starts": [[1.0, 0.0, 0.5]],
        "keep_out.boxes": [{"lower": [-1.6, -1.5, 0.0], "upper": [-0.9, -1.0, 2.0]}],
        "keep_out.cylinders": [{"centre": [0.0, 1.4], "radius": 0.3}],
    }
    return with_overrides(load_scenario("lab"), changes)


def rig_for(scenario):
    vehicles = tuple(
        Crazyflie(f"udp://127.0.0.1:{19850 + i}", f"cf{i}", 0.033, gimbal=scenario.spec.vehicle.gimbal)
        for i in range(scenario.vehicle_count)
    )
    return Rig(Mocap("optitrack", "127.0.0.1"), vehicles)


def curve(scenario, vehicle, time_s):
    """x, y, z, tilt and yaw."""
    lower, upper = np.array(scenario.spec.limits.lower), np.array(scenario.spec.limits.upper)
    swing = np.sin(np.multiply.outer(time_s, [0.5, 0.37, 0.8]) + 2.0 * vehicle)
    positions = (lower + upper) / 2 + 0.3 * (upper - lower) * swing
    return np.concatenate([positions, scenario.spec.vehicle.gimbal * swing[..., :2] * [0.6, 2.0]], axis=-1)


def changed_map(scenario, version=1, keep_coverage=1.0):
    basis = scenario.basis
    peak = Gaussian(1.0, tuple(basis.lower_m + 0.75 * basis.size_m), 0.1 * basis.size_m[0])
    image = gaussian_image(basis, [peak], 32)
    target = basis.grid_coefficients(image).tobytes()
    return MapState(
        map_version=version, target=target, image=image.astype("<f4").tobytes(), keep_coverage=keep_coverage
    )


def flight(scenario, duration_s=3.0, extra=()):
    """Stamped messages of a search. `extra` holds (search time, message) pairs."""
    stamper, extra = Stamper(7), sorted(extra, key=lambda pair: pair[0])
    last_tick = round(duration_s / 0.02) + 1
    for tick in range(last_tick + 1):
        elapsed_s = 0.02 * tick
        messages = [Frame(bodies={"cf0": Body(tuple(curve(scenario, 0, elapsed_s)[:3].tolist()), LEVEL)})]
        while extra and extra[0][0] <= elapsed_s:
            messages.append(extra.pop(0)[1])
        for vehicle in range(scenario.vehicle_count):
            messages += _vehicle_messages(scenario, vehicle, tick, duration_s, done=tick == last_tick)
        if tick % 5 == 0:
            solve_ms, ergodicity = 1.0 + tick % 35 / 10, 0.5 / (1 + elapsed_s) ** 2
            messages.append(
                Replan(
                    consumed=[],
                    iterations=3,
                    status="planned",
                    solve_ms=solve_ms,
                    budget_ms=20.0,
                    flown_ergodicity=ergodicity,
                )
            )
        if tick % 25 == 0:
            messages.append(Health(service="planner", state="ready", cpu_s=0.1 * elapsed_s, memory_mb=150.0))
        if tick == 10:
            messages.append(Event(service="streamer", level="info", text="searching"))
        yield from (stamper.stamp(message, START_S + elapsed_s) for message in messages)


def _vehicle_messages(scenario, vehicle, tick, duration_s, done):
    elapsed_s = 0.02 * tick
    pose = curve(scenario, vehicle, elapsed_s)
    velocity = tuple(((curve(scenario, vehicle, elapsed_s + 1e-6) - pose)[:3] / 1e-6).tolist())
    x, y, z, tilt, yaw = pose.tolist()
    yield State(
        vehicle=vehicle,
        measured=True,
        last_measured_s=START_S + elapsed_s,
        position_m=(x, y, z),
        velocity_mps=velocity,
    )
    yield Status(
        vehicle=vehicle,
        phase=Phase.DONE if done else Phase.SEARCH,
        outcome=Outcome.COMPLETED if done else None,
        faults=("mocap_lost",) if 50 <= tick < 60 else (),
        search_elapsed_s=min(elapsed_s, duration_s),
        search_duration_s=duration_s,
        position_m=(x, y, z - OFFSET_M),
        tilt=tilt,
        yaw=yaw,
    )
    if tick % 5 == 0:
        volts = 4.1 - 0.005 * elapsed_s
        yield Telemetry(vehicle=vehicle, position_m=(x, y, z), yaw=0.0, battery_v=volts, supervisor_bits=0)
        ahead = curve(scenario, vehicle, elapsed_s + 0.1 * np.arange(50))
        yield Plan(
            vehicle=vehicle,
            plan_id=tick // 5,
            epoch=1,
            start_time_s=START_S + elapsed_s,
            dt_s=0.1,
            state=[x, y, z, *velocity],
            controls=np.zeros((4, 3)).tobytes(),
            search_steps=4,
            state_time_s=START_S + elapsed_s,
            certificate_excess=0.0,
            preview_dt_s=0.1,
            preview=ahead[:, :3].astype("<f4").tobytes(),
        )
    if tick % 25 == 0:
        yield LinkTiming(
            vehicle=vehicle,
            pose_to_radio_ms=[0.4, 0.6],
            setpoint_period_ms=[19.9, 20.1],
            state_to_setpoint_ms=[90.0],
            round_trip_ms=[2.0],
        )


def write_log(path, scenario, messages):
    with LogWriter(path, scenario.files, rig_for(scenario)) as writer:
        for message in messages:
            writer.write(message, message.time_s)
    return path
