import numpy as np
import pytest

from feo_rt.errors import InputError
from feo_rt.files.recordings import parse_recording
from feo_rt.geometry.rotations import rotate
from feo_services.mocap.core import MocapCore
from feo_services.mocap.recorded import recording_frames, recording_rig
from saved_files import SAVED_TABLE

POSITIONS_M = [[0.5, -1.25, 0.75], [np.nan] * 3, [0.51, -1.25, 0.76]]
PLAIN = "t,x,y,z\n5,0.5,-1.25,0.75\n5.01,,,\n5.02,0.51,-1.25,0.76\n"
MOTIVE = """Format Version,1.23,Take Name,one,Rotation Type,Quaternion,Length Units,Millimeters

,Type,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Marker,Marker,Marker
,Name,cf1,cf1,cf1,cf1,cf1,cf1,cf1,cf1:M1,cf1:M1,cf1:M1
,ID,A,A,A,A,A,A,A,B,B,B
,,Rotation,Rotation,Rotation,Rotation,Position,Position,Position,Position,Position,Position
Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,X,Y,Z
0,0.00,0,0.6,0,0.8,500,750,1250,1,2,3
1,0.01,,,,,,,,1,2,3
2,0.02,0,0.6,0,0.8,510,760,1250,1,2,3
"""
VICON = """Trajectories
100
,,cf:nose,,,cf:tail,,
Frame,Sub Frame,X,Y,Z,X,Y,Z
,,mm,mm,mm,mm,mm,mm
1,0,1,2,3,500,-1250,750.0
2,0,1,2,3,,,
3,0,1,2,3,510,-1250,760.0
"""
TRACKER = """Objects
100
,,Global Angle cf:cf,,,,,
Frame,Sub Frame,RX,RY,RZ,TX,TY,TZ
,,rad,rad,rad,mm,mm,mm
1,0,0,0,0,500,-1250,750
2,0
3,0,0,0,0,510,-1250,760

"""


def read(text, **options):
    return parse_recording(text.encode() if isinstance(text, str) else text, "take.csv", **options)


def assert_is_the_take(recording):
    np.testing.assert_allclose(recording.times_s, [0, 0.01, 0.02], atol=1e-6)
    np.testing.assert_allclose(recording.positions_m, POSITIONS_M)


@pytest.mark.parametrize("form", SAVED_TABLE)
@pytest.mark.parametrize(
    ("text", "body"), [(PLAIN, None), (MOTIVE, None), (VICON, "tail")], ids=["plain", "motive", "vicon"]
)
def test_a_recording_reads_the_same_however_it_was_saved(text, body, form):
    assert_is_the_take(read(SAVED_TABLE[form](text), body=body))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Time (ms),pos.z [cm],pos.y [cm],pos.x [cm]\n0,75,-125,50\n10,,,\n20,76,-125,51\n", {}),
        (
            "t,px,py,pz,vx,vy,vz\ns,mm,mm,mm,,,\n0,500,-1250,750,0,0,0\n.01,,,,,,\n.02,510,-1250,760,0,0,0\n",
            {},
        ),
        (
            "t,x,y,z\n1700000000000,500,750,1250\n1700000000010,,,\n1700000000020,510,760,1250\n",
            {"units": "mm", "up_axis": "y"},
        ),
        (
            "t,a_x,a_y,a_z,b_x,b_y,b_z\n0,1,1,1,.5,-1.25,.75\n.01,1,1,1,,,\n.02,1,1,1,.51,-1.25,.76\n",
            {"body": "b"},
        ),
        ("Devices\n1000\nFrame,Sub Frame,Fx\n1,0,3\n\n" + TRACKER + VICON, {}),
    ],
    ids=["units in names", "row of units", "told", "two bodies", "vicon sections"],
)
def test_names_units_and_axes_are_understood(text, options):
    assert_is_the_take(read(text, **options))


def test_a_turn_about_motives_up_axis_becomes_a_yaw():
    np.testing.assert_allclose(rotate(read(MOTIVE).quaternions[0], (1, 0, 0)), [0.28, 0.96, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (VICON, {}, "only markers.*--body.*cf:nose, cf:tail"),
        (VICON, {"body": "tale"}, "cf:tail"),
        (VICON, {"body": "tail", "units": "m"}, "another unit"),
        (VICON.replace("100\n", "100\nnote\n"), {}, "a Vicon section goes on"),
        ("t,x,y,z\n0,500,1250,750\n0.01,501,1250,750\n", {}, "millimetres"),
        ("t,x,y,z\n0,0,0.5,-1\n0.01,0,0.5,-1\n", {}, "y may be up"),
        ("t,x,y,z\n0,0,0,1\n10,0,0,1\n", {}, "t_ms"),
        ("t,x,y,z\n1,0,0,1\n0.5,0,0,1\n", {}, "line 3: time goes backwards"),
        ("t,x,y,z\n0,0,0,1\n0,1,1,1\n0.1,0,0,1\n0.1,1,1,1\n", {}, "share their time"),
        ("t,x,y,z\n0,0,0,1\n,0,0,1\n", {}, "line 3: the time is blank"),
        ("t,x,y,z\n0,0,0,1\n0.1,inf,0,1\n", {}, "line 3: the position is infinite"),
        ("t,x,y,z\n0,0,0,1\n0.1,0,0\n", {}, "line 3: this row has 3 cells"),
        ("t,x,y,z,x\n0,0,0,1,2\n", {}, "two columns are named 'x'"),
        ("t,x (furlong),y,z\n0,0,0,1\n", {}, "unit 'furlong'"),
        ("t,x,y,z,qx,qy,qz,qw\n0,0,0,1,0,0,90,0\n.1,0,0,1,0,0,90,0\n", {}, "length 1"),
        ("0,0,0,1\n0.1,0,0,1\n", {}, "no header row"),
    ],
    ids=range(16),
)
def test_a_doubtful_recording_is_refused(text, options, message):
    with pytest.raises(InputError, match=f"^take.csv: .*{message}"):
        read(text, **options)


def test_rounded_positions_at_rest_are_not_a_freeze():
    recording = read("t,x,y,z\n" + "".join(f"{row / 100},0,0,1\n" for row in range(50)))
    core = MocapCore(recording_rig(recording))
    assert all(core.on_message(frame, 0.0)[0].measured for frame in recording_frames(recording))
