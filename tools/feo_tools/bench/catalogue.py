"""Every study that `feo bench` knows. A study is a function of `quick` that yields the rows of a table."""

from typing import NamedTuple


class Study(NamedTuple):
    title: str
    function: str  # module:name, under feo_tools
    labels: tuple[str, ...]  # the columns that name a row
    plotted: tuple[str, ...]  # columns in one unit
    unit: str
    by_default: bool = True


_MS, _METRIC = "milliseconds", "ergodicity"
STUDIES = {
    "iteration": Study(
        "Time for one iteration on flat ground",
        "bench.solver_studies:iteration_study",
        ("scenario",),
        ("newton_ms", "paper_ms", "jax_ms"),
        _MS,
    ),
    "convergence": Study(
        "Time from one start to an ergodicity of 1e-3",
        "bench.solver_studies:convergence_study",
        ("scenario", "start"),
        ("newton_ms", "paper_ms", "lbfgs_ms", "jax_ms"),
        _MS,
    ),
    "ablation": Study(
        "The paper's solver: line search and Jacobian reuse",
        "bench.solver_studies:ablation_study",
        ("scenario",),
        ("armijo_no_reuse_ms", "log_no_reuse_ms", "armijo_reuse_ms", "log_reuse_ms"),
        _MS,
    ),
    "unicycle": Study(
        "A unicycle on flat-2: time from one start to an ergodicity of 1e-3",
        "bench.robot_studies:unicycle_study",
        ("speed_mps", "start"),
        ("newton_ms", "numpy_model_ms", "jax_lbfgs_ms", "jax_ilqr_ms"),
        _MS,
    ),
    "robots": Study(
        "Robots in random rooms, mazes and fields: plans and Planner loops that broke a limit or stuck",
        "bench.robot_campaign:robot_campaign",
        ("model",),
        ("refused", "infeasible", "outside", "stuck"),
        "cases",
        by_default=False,
    ),
    "baselines": Study(
        "FEO and the four baselines, scored by the true footprint",
        "bench.method_studies:baselines_study",
        ("scenario", "method"),
        ("ergodicity",),
        _METRIC,
    ),
    "samples": Study(
        "Samples in the disk, on flat-2",
        "bench.method_studies:samples_study",
        ("samples",),
        ("ergodicity", "by_true_disk"),
        _METRIC,
    ),
    "modes": Study(
        "Modes along each axis, on flat-2",
        "bench.method_studies:modes_study",
        ("modes",),
        ("ergodicity", "by_32_modes"),
        _METRIC,
    ),
    "scaling": Study(
        "One iteration as flat-2 grows",
        "bench.solver_studies:scaling_study",
        ("grown", "size"),
        ("newton_ms", "paper_ms"),
        _MS,
    ),
    "terrain-iteration": Study(
        "Time for one iteration over terrain",
        "bench.terrain_studies:terrain_iteration_study",
        ("scenario",),
        ("jax_ms", "numpy_no_reuse_ms", "numpy_reuse_ms", "paper_ms", "newton_ms"),
        _MS,
    ),
    "orientation": Study(
        "With a gimbal, and with the camera fixed at nadir",
        "bench.terrain_studies:orientation_study",
        ("scenario",),
        ("with_gimbal", "at_nadir"),
        _METRIC,
    ),
    "tangent-plane": Study(
        "Planning by ray casting and by tangent plane, both scored by ray casting",
        "bench.terrain_studies:tangent_plane_study",
        ("scenario",),
        ("ray_cast", "tangent_plane"),
        _METRIC,
    ),
    "speed": Study(
        "Plans, replans and latency on the wall clock, taking turns with the release given by --against",
        "bench.speed_study:speed_study",
        ("measure", "case"),
        ("ms", "rival_ms"),
        _MS,
        by_default=False,
    ),
    "quality": Study(
        "Default plans beside long runs",
        "bench.planner_studies:quality_study",
        ("scenario",),
        ("median_ergodicity", "long_run_ergodicity"),
        _METRIC,
        by_default=False,
    ),
    "closed-loop": Study(
        "Flights in simulated time",
        "bench.planner_studies:closed_loop_study",
        ("flight", "duration_s", "from_s"),
        ("mean_ergodicity", "final_ergodicity"),
        _METRIC,
        by_default=False,
    ),
    "target-search": Study(
        "Expected time to a first detection",
        "target_search.study:target_search_study",
        ("scenario", "duration_s"),
        ("find_s", "find_belief_s", "ergodic_s", "ergodic_belief_s", "lawnmower_s"),
        "seconds",
        by_default=False,
    ),
    "tags": Study(
        "Tags in lab, found through rendered frames",
        "target_search.rendered:still_study",
        ("search",),
        ("forecast_s", "detected_s", "confirmed_s"),
        "seconds",
        by_default=False,
    ),
    "tags-moving": Study(
        "Tags that wander at 0.1 m/s",
        "target_search.rendered:moving_study",
        ("search",),
        ("detected_s", "confirmed_s"),
        "seconds",
        by_default=False,
    ),
    "tags-table": Study(
        "Targets on a table: the forecast, and the share confirmed",
        "target_search.rendered:table_study",
        ("table_m", "detector"),
        ("found_planned", "found_flown", "confirmed"),
        "chance",
        by_default=False,
    ),
    "maps": Study(
        "The goal find beside a spiral, a lawnmower, a greedy search and L-BFGS",
        "target_search.maps:maps_study",
        ("map",),
        ("find_found", "spiral_found", "lawnmower_found", "greedy_found", "lbfgs_found"),
        "chance of a detection",
        by_default=False,
    ),
}
