import re
from types import SimpleNamespace

from linksim.execution.progress import Outlook


def points(finished, open_, seconds=0.01):
    def point(is_done):
        counts = SimpleNamespace(frames=10 * is_done)
        return SimpleNamespace(
            curve=points,
            finished=is_done,
            counts=counts,
            seconds=seconds * is_done,
            seconds_left=lambda: 1e-7,
        )

    return [point(True)] * finished + [point(False)] * open_


def test_many_short_points_are_not_all_but_done():
    assert str(Outlook().of(points(3209, 1791), 2, False)).startswith(" 64%  3209/5000 points")
    assert str(Outlook().of(points(4999, 1), 2, False)).startswith(" 99%")
    assert str(Outlook().of(points(5, 0), 2, False)).startswith("100%")


def test_there_is_no_estimate_while_compiling_or_before_any_frame():
    for series, compiling, words in ((points(1, 4), True, "compiling"), (points(0, 4), False, "starting")):
        line = str(Outlook().of(series, 2, compiling))
        assert words in line
        assert not re.search("%|left", line)


def test_a_first_run_says_that_its_workers_are_compiling(scenario_file, linksim_command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import time, numba\n"
        "class Slow:\n"
        "    def detect(self, y, *_, **__):\n"
        "        with numba.core.event.trigger_event('numba:compile', data={}):\n"
        "            time.sleep(2)\n"
        "        return y.real < 0\n"
    )
    path = scenario_file("mine:Slow", sweep={"snr_db": 0}, stop={"max_frames": 4})
    finished = linksim_command("run", path, "--workers", "2")
    assert "compiling kernels" in finished.stderr
