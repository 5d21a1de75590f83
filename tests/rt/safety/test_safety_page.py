from pathlib import Path

from feo_rt.safety.faults import Fault

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "safety.md").read_text(encoding="utf-8")


def test_the_page_lists_every_fault():
    assert [fault for fault in Fault if f"`{fault}`" not in PAGE] == []
