"""Every fault that can be injected: in simulated time at the limits."""

import pytest

from fault_responses import RESPONSES, SEARCH_S, assert_responded
from feo_services.sim.faults import FAULT_KINDS
from streamer_flights import Watched


def test_every_kind_has_a_short_and_a_lasting_case():
    cases = {(fault.split("@")[0], "+" in fault) for fault in RESPONSES}
    assert cases == {(kind, short) for kind in set(FAULT_KINDS) - {"kill-belief"} for short in (True, False)}


@pytest.mark.parametrize("fault", RESPONSES)
def test_response_in_simulated_time(fault):
    assert_responded(fault, Watched(duration_s=SEARCH_S, faults=[fault]).run().result)
