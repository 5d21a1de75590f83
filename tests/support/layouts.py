"""Variants of the lab scenario: keep-out zones, teams, and random layouts of both."""

from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario, with_overrides


def lab(boxes=(), cylinders=(), others=(), **overrides):
    """`boxes`: (lower, upper). `cylinders`: (x, y, radius). In an override's key, `__` stands for a dot."""
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    if boxes:
        keys["keep_out.boxes"] = [{"lower": list(lower), "upper": list(upper)} for lower, upper in boxes]
    if cylinders:
        keys["keep_out.cylinders"] = [{"centre": [x, y], "radius": radius} for x, y, radius in cylinders]
    if others:
        keys["team.other_starts"] = [list(start) for start in others]
    return with_overrides(load_scenario("lab"), keys)


def random_point(random, scenario):
    return random.uniform(scenario.spec.limits.lower, scenario.spec.limits.upper)


def random_layout(random, vehicles=1):
    """Pillars, walls, tables and things that hang from the ceiling, with starts that are clear of them."""
    plain = lab()
    while True:
        boxes = []
        for _ in range(random.integers(1, 5)):
            centre, half = random.uniform(-1.6, 1.6, 2), random.choice([0.02, 0.15, 0.4, 0.8], 2)
            bottom, top = [(0.0, 2.0), (0.0, 0.4), (0.7, 2.0)][random.integers(3)]
            boxes.append(([*(centre - half).tolist(), bottom], [*(centre + half).tolist(), top]))
        cylinders = random.uniform((-1.6, -1.6, 0.03), (1.6, 1.6, 0.4), (random.integers(4), 3)).tolist()
        start, *others = (random_point(random, plain).tolist() for _ in range(vehicles))
        margin = float(random.choice([0.05, 0.1, 0.2]))
        try:
            return lab(boxes, cylinders, others, vehicle__start=start, keep_out__margin=margin)
        except InputError:
            continue
