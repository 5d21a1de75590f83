"""Notes on what a search cannot see, each with its fix."""

import numpy as np

from feo_rt.sensing.ground import Ground

_WORTH_A_NOTE = 0.005  # of the map


def sight_notes(ground: Ground) -> list[str]:
    notes, written = [], ground.written.image(ground.shape)
    if (in_walls := float(written[np.isinf(ground.height_m)].sum() / written.size)) >= _WORTH_A_NOTE:
        notes.append(
            f"{in_walls:.0%} of the map lies inside keep-out zones, and is dropped. If they do not block "
            "the view, set keep_out.see_through = true"
        )
    hidden = ground.prior * ~ground.can_see
    if hidden.sum() >= _WORTH_A_NOTE:
        from scipy.ndimage import label

        parts = label(hidden > 0)[0]
        largest = hidden * (parts == np.bincount(parts.ravel(), hidden.ravel()).argmax())
        x_m, y_m = largest.sum(axis=1) @ ground.x_m, largest.sum(axis=0) @ ground.y_m
        notes.append(
            f"{hidden.sum():.0%} of the map cannot be seen from anywhere that the vehicle can reach, most "
            f"around x = {x_m / largest.sum():.3g}, y = {y_m / largest.sum():.3g}. It is not chased, but "
            "counts as unseen. Leave a way to it, widen the limits, or take it off the map"
        )
    return notes
