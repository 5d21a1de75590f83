import numpy as np
import pytest

from feo_rt.errors import InputError
from feo_rt.files.recordings import parse_recording
from saved_files import SAVED_TEXT

QUARTER_TURN = [0, 0, 0.7071, 0.7071]
EUROC = (
    "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"
)


def table(header, row, separator=","):
    rows = (row.format(t=i / 100, ns=1403636580 * 10**9 + i * 10**7, x=i / 500) for i in range(30))
    return "\n".join([header, *(row.replace(",", separator) for row in rows)]).encode()


@pytest.mark.parametrize(
    ("content", "body"),
    [
        (
            table("# ground truth\n# timestamp tx ty tz qx qy qz qw", "{t},{x},0.2,0.5,0,0,.7071,.7071", " "),
            None,
        ),
        (table(EUROC + ", v_RS_R_x, v_RS_R_y, v_RS_R_z", "{ns},{x},0.2,0.5,.7071,0,0,.7071,1,2,3"), None),
        *(
            (table(header, "{t},{x},0.2,0.5,0,0,.7071,.7071"), body)
            for header in (
                "t,cf1_x,cf1_y,cf1_z,cf1_qx,cf1_qy,cf1_qz,cf1_qw",
                "t,x_cf1,y_cf1,z_cf1,qx_cf1,qy_cf1,qz_cf1,qw_cf1",
                "t,cf1.pos.x,cf1.pos.y,cf1.pos.z,cf1.rot.x,cf1.rot.y,cf1.rot.z,cf1.rot.w",
            )
            for body in (None, "cf1")
        ),
        (
            table(
                "t,a_x,a_y,a_z,a_qx,a_qy,a_qz,a_qw,b_x,b_y,b_z,b_qx,b_qy,b_qz,b_qw",
                "{t},1,1,1,0,0,0,1,{x},0.2,0.5,0,0,.7071,.7071",
            ),
            "bxyz",
        ),
    ],
    ids=range(9),
)
def test_a_body_keeps_its_quaternion(content, body):
    recording = parse_recording(content, "path", body)
    assert len(recording.times_s) == 30 and recording.rate_hz == pytest.approx(100, rel=1e-3)
    assert recording.positions_m[1].tolist() == [0.002, 0.2, 0.5]
    assert recording.quaternions[0].tolist() == QUARTER_TURN


def qualisys(times, columns):
    names = "X Y Z Roll Pitch Yaw Residual " + " ".join(f"Rot[{i}]" for i in range(9))
    lines = ["NO_OF_FRAMES\t30", "FREQUENCY\t100", "DATA_INCLUDED\t6D", "BODY_NAMES\twand\tcf1", ""]
    header = [f"{body} {names}".replace(" ", "\t").replace("\t", " ", 1) for body in ("wand", "cf1")]
    lines += ["Frame\tTime\t" * times + "\t\t".join(header)] * columns
    for i in range(30):
        craft = f"{2 * i} 200 500 0 0 90 0.3 0 1 0 -1 0 0 0 0 1" if i != 7 else "0 0 0 0 0 0 -1" + " 0" * 9
        row = f"{i + 1} {i / 100} " * times + "9 9 9 0 0 0 0.3 1 0 0 0 1 0 0 0 1  " + craft
        lines.append(row.replace(" ", "\t"))
    return "\n".join(lines)


@pytest.mark.parametrize("form", SAVED_TEXT)
@pytest.mark.parametrize(("times", "columns"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_qualisys_body_is_read_in_metres_with_its_gaps(form, times, columns):
    recording = parse_recording(SAVED_TEXT[form](qualisys(times, columns)), "take.tsv", "cf1")
    assert len(recording.times_s) == 30 and recording.rate_hz == pytest.approx(100)
    assert recording.positions_m[1].tolist() == [0.002, 0.2, 0.5] and np.isnan(recording.positions_m[7]).all()
    assert recording.quaternions[0] == pytest.approx(QUARTER_TURN, abs=1e-4)


def test_a_first_qualisys_frame_with_a_gap_or_a_slip_is_not_dropped():
    header, frames = qualisys(0, 1).split("\n9\t", 1)
    assert len(parse_recording(f"{header}\n\t{frames}".encode(), "take.tsv", "wand").times_s) == 30
    with pytest.raises(InputError, match="not a number"):
        parse_recording(f"{header}\nabout 9\t{frames}".encode(), "take.tsv", "wand")


def test_several_qualisys_bodies_are_listed():
    with pytest.raises(InputError, match="wand, cf1"):
        parse_recording(qualisys(1, 1).encode(), "take.tsv")
