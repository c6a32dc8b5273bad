"""What DNP3 and the recorder allocate on MicroPython. Load does not move these counts."""

from support.dnp3_garbage import bytes_allocated


def test_an_idle_scan_costs_next_to_nothing_and_no_path_half_of_release_1s(tmp_path):
    before = bytes_allocated(tmp_path, release_1=True)
    now = bytes_allocated(tmp_path)
    assert now["idle scan"] <= 64
    assert {path: size for path, size in now.items() if size > before[path] / 2} == {}
