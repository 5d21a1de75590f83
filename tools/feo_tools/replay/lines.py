"""A replay's result, for people."""

from typing import Any

from feo_rt import __version__
from feo_tools.logs.info import number


def log_lines(result: dict[str, Any]) -> list[str]:
    if "comparison" in result:
        return _comparison_lines(result["comparison"])
    if "uncertified_plans" in result:
        plans, states = result["plans"], result["states"]
        return [
            f"another version, feo-rt {result['recorded_by']}, wrote this log, so {__version__} checks it "
            "and does not repeat it",
            f"{plans - result['uncertified_plans']} of {plans} plans keep the scenario's limits, and this "
            f"version's {states} states are within {result['max_difference_m']:.3g} m of the log's",
        ]
    counts = f"{result['plans']} plans and {result['states']} states"
    first = result["first_divergence"]
    if first is None:
        verdict = "identical" if result["identical"] else "nothing to compare"
        verdict += " as far as the log goes" * (result["truncated"] or result["unchecked_plans"] > 0)
        return [f"{verdict}: {counts}, replayed at {result['speed']:.0f} times real time"]
    whose = f" of vehicle {first['vehicle']}" if first["vehicle"] >= 0 else ""
    size = f", by {first['difference_m']:.3g} m" if first["difference_m"] is not None else ""
    plans, states = (
        f"{result[f'differing_{kind}']} of {result[kind]} {kind}" for kind in ("plans", "states")
    )
    fields = ", ".join(first["fields"])
    return [
        f"different: {plans} and {states}, by at most {result['max_difference_m']:.3g} m",
        f"first at {first['time_s']:.2f} s: {first['topic']} {first['seq']}{whose}{size} ({fields})",
    ]


def recording_lines(result: dict[str, Any]) -> list[str]:
    rejected = ", ".join(f"{count} {reason}" for reason, count in result["rejected_frames"].items())
    return [
        f"{result['body']}: {result['frames']} frames in {result['duration_s']:.1f} s",
        f"frames without a usable pose: {rejected or 'none'}",
        f"{'ergodicity as recorded':28}{number(result['ergodicity'], '.3e'):>12}",
        *_statistics_lines([result]),
    ]


def _comparison_lines(comparison: dict[str, Any]) -> list[str]:
    apart = comparison["difference_m"]
    return [
        f"{'':28}{'recorded':>12}{'with --set':>12}",
        *_statistics_lines([comparison["recorded"], comparison["changed"]]),
        f"in the stretch that each commits to, the plans part by {number(apart['p50'], '.3g')} m (median),"
        f" and by {number(apart['max'], '.3g')} m at most",
    ]


def _statistics_lines(sides: list[dict[str, Any]]) -> list[str]:
    rows = {
        "plans": [str(side["plans"]) for side in sides],
        "uncertified replans": [str(side["uncertified"]) for side in sides],
        "planned ergodicity, median": [number(side["planned_ergodicity"], ".3e") for side in sides],
        "solve ms, p50": [number(side["solve_ms"]["p50"], ".2f") for side in sides],
        "solve ms, p99": [number(side["solve_ms"]["p99"], ".2f") for side in sides],
    }
    return [f"{name:28}" + "".join(f"{cell:>12}" for cell in cells) for name, cells in rows.items()]
