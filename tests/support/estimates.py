"""Estimates of a vehicle that hovers, for the stages that come after the estimator."""

from feo_rt.estimation.position.values import Estimate, Fix, Motion, Verdict

SEEN, RECKONED = Motion((1.0, 0.0, 0.5)), Motion((1.1, 0.0, 0.5))


def estimate(age_s=0.0, **facts):
    measured = SEEN if age_s <= 0.08 else None
    fix = Fix(SEEN.position_m, None, 10.0 - age_s, SEEN)
    usual = Estimate(fix, age_s, Verdict.ACCEPTED, measured, RECKONED, 0.001, age_s, 0.0, 0.0, False, True)
    return usual._replace(**facts)
