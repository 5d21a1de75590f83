from feo_rt.safety.senses.hidden_lag import HiddenLag

START, ABOVE = (0.0, 0.0, 0.5), (0.0, 0.0, 0.6)


def test_a_hover_shows_nothing_and_keeps_its_poses():
    hidden = HiddenLag(0.5, START, 0.5, 0.0)
    assert not hidden.is_ruled_out(START, START, False, 10.0) and not hidden.withholds


def test_poses_are_withheld_from_moving_off_until_they_follow():
    hidden = HiddenLag(0.5, START, 0.5, 0.0)
    assert not hidden.is_ruled_out(START, ABOVE, True, 10.0) and hidden.withholds
    assert hidden.is_ruled_out(ABOVE, ABOVE, True, 10.3)


def test_they_are_not_withheld_for_ever():
    hidden = HiddenLag(0.5, START, 0.5, 0.0)
    assert [hidden.is_ruled_out(START, START, True, time_s) for time_s in (10.0, 10.9, 11.1)] == [
        False,
        False,
        True,
    ]


def test_nor_from_a_vehicle_that_has_left_its_own_account_by_more_than_a_lag_explains():
    assert HiddenLag(0.5, START, 1.5, 0.0).is_ruled_out((0.3, 0.0, 0.5), ABOVE, True, 0.1)


def test_a_move_that_ended_during_the_gap_shows_nothing():
    hidden = HiddenLag(1.0, START, 1.0, 0.0)
    hidden.note_motion(ABOVE, (0.0, 0.0, 0.05))
    assert not hidden.is_ruled_out(ABOVE, ABOVE, True, 0.1) and hidden.withholds
