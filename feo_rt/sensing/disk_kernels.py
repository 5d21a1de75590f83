"""Compiled loops for the disk footprint.

`waves` holds one point's cos(pi kx u), then its cos(pi ky v), then their derivatives by x and by y. Each is
`terms[0]` x sin(pi (`terms[1]` + `terms[2]` x + `terms[3]` y)). The modes along y fill the lanes.
"""

from feo_rt.arrays import FloatArray
from feo_rt.jit import bare_kernel, inlined, short_kernel
from feo_rt.jit.lanes import (
    WIDTH,
    Lanes,
    lane_sum,
    load,
    load_run,
    sine_of_half_turns,
    spread,
    store,
    store_run,
)


@inlined
def _fill_waves(x_m: float, y_m: float, terms: FloatArray, count: int, waves: FloatArray) -> None:
    for block in range((count + WIDTH - 1) // WIDTH):
        half_turns = load(terms, 1, block) + x_m * load(terms, 2, block) + y_m * load(terms, 3, block)
        store(waves, 0, block, load(terms, 0, block) * sine_of_half_turns(half_turns))


@inlined
def _table_cell(height_m: float, span: FloatArray, cells: int) -> tuple[int, float, float]:
    """Cell, place within it, and cells per metre: zero off the table, where the footprint stops changing."""
    place = (height_m - span[0]) * span[1]
    if not place > 0.0:  # also NaN, which must not become an index
        return 0, 0.0, 0.0
    if place >= cells:
        return cells - 1, 1.0, 0.0
    return int(place), place - int(place), span[1]


@inlined
def _cubic(table: FloatArray, cell: int, block: int, s: float) -> tuple[Lanes, Lanes]:
    """G and its derivative by `s`. Each block of lanes has the four terms of its cubic in a row."""
    linear, square = load(table, cell, 4 * block + 1), load(table, cell, 4 * block + 2)
    cube = load(table, cell, 4 * block + 3)
    value = load(table, cell, 4 * block) + s * (linear + s * (square + s * cube))
    return value, linear + 2.0 * s * square + 3.0 * s * s * cube


@bare_kernel
def factored_coefficients(
    poses: FloatArray,
    modes: int,
    terms: FloatArray,
    waves: FloatArray,
    span: FloatArray,
    table: FloatArray,
    out: FloatArray,
) -> None:
    """cos(kx x) cos(ky y) G_k(z)."""
    size, flat = modes * modes, waves.reshape(-1)
    for row in range(len(poses)):
        _fill_waves(poses[row, 0], poses[row, 1], terms, 2 * modes, waves)
        cell, s, _ = _table_cell(poses[row, 2], span, len(table))
        for ky in range(0, modes, WIDTH):
            count = modes - ky
            along_y = load_run(waves, modes + ky, count)
            for kx in range(modes):
                spectrum, _ = _cubic(table, cell, ky // WIDTH * modes + kx, s)
                store_run(out, row * size + kx * modes + ky, count, flat[kx] * along_y * spectrum)


@bare_kernel
def factored_jacobian(
    poses: FloatArray,
    modes: int,
    terms: FloatArray,
    waves: FloatArray,
    span: FloatArray,
    table: FloatArray,
    kept: int,
    out: FloatArray,
) -> None:
    """For the lowest `kept` modes along each axis."""
    size, along_x, by_x = kept * kept, waves.reshape(-1), waves.reshape(-1)[2 * modes :]
    for row in range(len(poses)):
        _fill_waves(poses[row, 0], poses[row, 1], terms, 4 * modes, waves)
        cell, s, cells_per_m = _table_cell(poses[row, 2], span, len(table))
        for ky in range(0, kept, WIDTH):
            count = kept - ky
            along_y, by_y = load_run(waves, modes + ky, count), load_run(waves, 3 * modes + ky, count)
            for kx in range(kept):
                spectrum, slope = _cubic(table, cell, ky // WIDTH * modes + kx, s)
                at = 3 * size * row + kx * kept + ky
                store_run(out, at, count, by_x[kx] * along_y * spectrum)
                store_run(out, at + size, count, along_x[kx] * by_y * spectrum)
                store_run(out, at + 2 * size, count, cells_per_m * along_x[kx] * along_y * slope)


@bare_kernel
def factored_sum(
    poses: FloatArray,
    modes: int,
    terms: FloatArray,
    waves: FloatArray,
    span: FloatArray,
    table: FloatArray,
    sums: FloatArray,
    out: FloatArray,
) -> None:
    """`factored_coefficients`, added up over the poses. `sums` is scratch, in the table's order."""
    flat = waves.reshape(-1)
    for block in range(sums.shape[1]):
        store(sums, 0, block, 0.0)
    for row in range(len(poses)):
        _fill_waves(poses[row, 0], poses[row, 1], terms, 2 * modes, waves)
        cell, s, _ = _table_cell(poses[row, 2], span, len(table))
        for ky in range(0, modes, WIDTH):
            along_y, first = load_run(waves, modes + ky, modes - ky), ky // WIDTH * modes
            for kx in range(modes):
                spectrum, _ = _cubic(table, cell, first + kx, s)
                store(sums, 0, first + kx, load(sums, 0, first + kx) + flat[kx] * along_y * spectrum)
    for ky in range(0, modes, WIDTH):
        for kx in range(modes):
            store_run(out, kx * modes + ky, modes - ky, load(sums, 0, ky // WIDTH * modes + kx))


@bare_kernel
def factored_gradient(
    poses: FloatArray,
    modes: int,
    terms: FloatArray,
    waves: FloatArray,
    span: FloatArray,
    table: FloatArray,
    pull: FloatArray,
    out: FloatArray,
) -> None:
    """Adds `factored_jacobian` @ `pull`, without storing the Jacobian."""
    along_x, by_x = waves.reshape(-1), waves.reshape(-1)[2 * modes :]
    for row in range(len(poses)):
        _fill_waves(poses[row, 0], poses[row, 1], terms, 4 * modes, waves)
        cell, s, cells_per_m = _table_cell(poses[row, 2], span, len(table))
        east, north, up = spread(0.0), spread(0.0), spread(0.0)
        for ky in range(0, modes, WIDTH):
            count, across, level, rising = modes - ky, spread(0.0), spread(0.0), spread(0.0)
            for kx in range(modes):
                spectrum, slope = _cubic(table, cell, ky // WIDTH * modes + kx, s)
                pulled = load_run(pull, kx * modes + ky, count)
                across = across + by_x[kx] * (pulled * spectrum)
                level = level + along_x[kx] * (pulled * spectrum)
                rising = rising + along_x[kx] * (pulled * slope)
            along_y, by_y = load_run(waves, modes + ky, count), load_run(waves, 3 * modes + ky, count)
            east, north, up = east + along_y * across, north + by_y * level, up + along_y * rising
        out[row, 0] += lane_sum(east)
        out[row, 1] += lane_sum(north)
        out[row, 2] += cells_per_m * lane_sum(up)


@bare_kernel
def sampled_coefficients(
    poses: FloatArray, modes: int, terms: FloatArray, waves: FloatArray, offsets: FloatArray, out: FloatArray
) -> None:
    """The paper's form: sample m lies at (x, y) + z offsets[m]."""
    along_x, along_y = waves.reshape(-1), waves.reshape(-1)[modes:]
    for row in range(len(poses)):
        total, (x_m, y_m, z_m) = out[row].reshape(modes, modes), poses[row, :3]
        total[:] = 0.0
        for m in range(len(offsets)):
            _fill_waves(x_m + z_m * offsets[m, 0], y_m + z_m * offsets[m, 1], terms, 2 * modes, waves)
            for kx in range(modes):
                for ky in range(modes):
                    total[kx, ky] += along_x[kx] * along_y[ky] / len(offsets)


@bare_kernel
def sampled_jacobian(
    poses: FloatArray, modes: int, terms: FloatArray, waves: FloatArray, offsets: FloatArray, out: FloatArray
) -> None:
    """Each sample's Jacobian is the constant [I, offsets[m]], as in the paper."""
    wave = waves.reshape(-1)[: 4 * modes].reshape(4, modes)
    for row in range(len(poses)):
        total, (x_m, y_m, z_m) = out[row].reshape(3, modes, modes), poses[row, :3]
        total[:] = 0.0
        for m in range(len(offsets)):
            _fill_waves(x_m + z_m * offsets[m, 0], y_m + z_m * offsets[m, 1], terms, 4 * modes, waves)
            for kx in range(modes):
                for ky in range(modes):
                    by_x, by_y = (
                        wave[2, kx] * wave[1, ky] / len(offsets),
                        wave[0, kx] * wave[3, ky] / len(offsets),
                    )
                    total[0, kx, ky] += by_x
                    total[1, kx, ky] += by_y
                    total[2, kx, ky] += offsets[m, 0] * by_x + offsets[m, 1] * by_y


@short_kernel
def edge_overhang(poses: FloatArray, edges: FloatArray, out: FloatArray) -> None:
    """`edges` (4, 4): the four overhangs' factors for x, then for y and z, then their constants."""
    by_x, by_y = load_run(edges, 0, 4), load_run(edges, 4, 4)
    by_z, constant = load_run(edges, 8, 4), load_run(edges, 12, 4)
    for row in range(len(poses)):
        store_run(
            out, 4 * row, 4, constant + poses[row, 0] * by_x + poses[row, 1] * by_y + poses[row, 2] * by_z
        )


@short_kernel
def edge_jacobian(edges: FloatArray, out: FloatArray) -> None:
    for row in range(len(out)):
        for edge in range(4):
            for axis in range(3):
                out[row, edge, axis] = edges[axis, edge]
