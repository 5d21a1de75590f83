"""The response to every `--fault` kind, short and lasting, as docs/safety.md gives it."""

from streamer_flights import assert_landed_safely

COMPLETED, EARLY, CUT = "completed", "landed_early", "emergency_stop"
SEARCH_S = 6

# fault: the outcome, and a fault name that the flight must report (None: it need not notice)
RESPONSES = {
    "mocap-loss@1+0.1": (COMPLETED, None),
    "mocap-loss@1+0.5": (COMPLETED, "position_stale"),
    "mocap-loss@1": (EARLY, "position_lost"),
    "mocap-freeze@1+0.5": (COMPLETED, "mocap_frozen"),
    "mocap-freeze@1": (EARLY, "mocap_frozen"),
    "mocap-jump@1+0.01": (COMPLETED, None),
    "mocap-jump@1+0.5": (COMPLETED, "mocap_jump"),
    "mocap-jump@1": (EARLY, "mocap_jump"),
    "mocap-flip@1+0.5": (COMPLETED, "mocap_flip"),
    "mocap-flip@1": (EARLY, "mocap_flip"),
    "mocap-delay@1+0.5": (COMPLETED, "mocap_missing"),
    "mocap-delay@1": (EARLY, "mocap_late"),
    "link-loss@1+0.5": (COMPLETED, "telemetry_silent"),
    "link-loss@1": (CUT, "link_lost"),
    "packet-loss@1+1": (COMPLETED, None),
    "packet-loss@1": (COMPLETED, None),
    "battery-low@1+0.5": (COMPLETED, "battery_sag"),
    "battery-low@1": (EARLY, "battery_low"),
    "gust@1+0.5": (COMPLETED, None),
    "gust@1": (COMPLETED, None),
    "planner-hang@1+0.5": (COMPLETED, None),
    "planner-hang@1": (COMPLETED, "plan_stale"),
    "planner-nan@1+0.5": (COMPLETED, "plan_invalid"),
    "planner-nan@1": (EARLY, "planner_lost"),
    "marker-swap@1+0.22": (EARLY, "mocap_jump"),
    "marker-swap@1": (EARLY, "mocap_jump"),
    "host-stall@1+0.5": (COMPLETED, None),
    "host-stall@1": (CUT, "link_lost"),
    "streamer-hang@1+0.5": (COMPLETED, None),
    "streamer-hang@1": (EARLY, "streamer_replaced"),
    "kill-mocap@1": (COMPLETED, None),
    "kill-mocap@1+3": (EARLY, "position_lost"),
    "kill-planner@1": (COMPLETED, "plan_stale"),
    "kill-planner@1+3": (COMPLETED, "plan_stale"),
    "kill-streamer@1": (EARLY, "streamer_replaced"),
    "kill-streamer@1+3": (EARLY, "streamer_replaced"),
    "kill-recorder@1": (COMPLETED, None),
    "kill-recorder@1+3": (COMPLETED, None),
}


def assert_responded(fault, result):
    outcome, name = RESPONSES[fault]
    assert result["outcome"] == outcome and name in (None, *result["faults"]), result
    if outcome == CUT:
        assert result["truth"]["locked"] and not result["truth"]["airborne"]
    else:
        is_unguided = {"position_lost", "streamer_replaced"} & set(result["faults"])
        is_blown = fault.startswith("gust")  # 3 m/s pushes it about 0.1 m off course
        assert_landed_safely(result["truth"], 0.5 if is_unguided else 0.15 if is_blown else 0.1)
