import time

from feo_tools.cli import main
from feo_tools.commands import keys


def test_a_ctrl_c_that_lands_in_a_finaliser_still_ends_the_command(monkeypatch, tmp_path):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def run(_):
        Interrupted()
        time.sleep(20)
        return 0

    monkeypatch.setattr(keys, "run", run)
    monkeypatch.chdir(tmp_path)
    assert main(["keys"]) == 130
