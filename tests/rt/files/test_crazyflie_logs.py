import numpy as np
import pytest

from feo_rt.files.recordings import parse_recording

TIMES_S = 0.01 * np.arange(200)
TIMES_MS = 48210 + 10 * np.arange(200)
PATH_M = np.column_stack([0.5 * np.cos(2 * TIMES_S), 0.5 * np.sin(2 * TIMES_S), np.full(200, 0.6)]).round(3)


def group(prefix, values, axes="xyz"):
    return {f"{prefix}{axis}": column for axis, column in zip(axes, values.T, strict=True)}


def read(columns, times=TIMES_MS, **options):
    columns = {"Timestamp": times} | columns
    rows = [",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
    return parse_recording("\n".join(rows).encode(), "log.csv", **options)


@pytest.mark.parametrize(
    "columns",
    [
        group("stateEstimate.", PATH_M),
        group("stateEstimate.", PATH_M[:, ::-1], "zyx"),
        group("kalman.state", PATH_M, "XYZ") | group("kalman.stateP", 0 * PATH_M, "XYZ"),
        group("stateEstimateZ.", np.round(1000 * PATH_M).astype(int)),
        group("ext_pos.", PATH_M, "XYZ"),
        group("locSrv.", PATH_M),
        group("lighthouse.", PATH_M),
        group("acc.", 0 * PATH_M) | group("stateEstimate.v", 0 * PATH_M) | group("stateEstimate.", PATH_M),
        group("lighthouse.", 0 * PATH_M) | group("stateEstimate.", PATH_M) | {"pm.vbat": 4 + 0 * TIMES_S},
    ],
    ids=lambda columns: "+".join(list(columns)[::3]),
)
def test_the_clients_log_is_in_milliseconds_under_any_name_for_position(columns):
    recording = read(columns)
    assert (len(recording.times_s), recording.rate_hz) == (200, pytest.approx(100))
    np.testing.assert_allclose(recording.positions_m, PATH_M)


@pytest.mark.parametrize(
    "times", [(2**24 - 500 + 10 * np.arange(200)) % 2**24, 1.7e9 + TIMES_S, 1.7e12 + 1000 * TIMES_S, TIMES_S]
)
def test_a_wrapped_clock_and_a_scripts_own_clock_give_the_same_times(times):
    np.testing.assert_allclose(read(group("stateEstimate.", PATH_M), times).times_s, TIMES_S, atol=1e-6)


@pytest.mark.parametrize(("position", "scale"), [("stateEstimate.", 1), ("stateEstimateZ.", 1000)])
@pytest.mark.parametrize(("target", "target_scale"), [("ctrltarget.", 1), ("ctrltargetZ.", 1000)])
def test_setpoints_have_their_own_groups_unit(position, scale, target, target_scale):
    recording = read(group(target, target_scale * (PATH_M + 0.1)) | group(position, scale * PATH_M))
    np.testing.assert_allclose(recording.setpoints_m - recording.positions_m, 0.1)


def test_another_group_can_be_chosen():
    columns = group("stateEstimate.", 0 * PATH_M) | group("lighthouse.", PATH_M)
    np.testing.assert_allclose(read(columns, body="lighthouse").positions_m, PATH_M)
