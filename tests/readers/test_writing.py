import io
from decimal import Decimal

import pytest

from setwatt_host import progress
from setwatt_host.readers import Progress, replacing, write_csv
from support.tables import refusal


def test_text_that_a_spreadsheet_would_run_stays_text_and_numbers_stay_numbers():
    file = io.StringIO()
    row = ["=1+1", "\t@cmd", "-x", "a\nb", Decimal("-1E+1"), -2.5, float("nan"), None]
    write_csv(file, ["+name"], [row])
    assert file.getvalue() == "'+name\n'=1+1,' @cmd,'-x,a b,-10,-2.5,,\n"


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out.csv", "old")]


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    path, link = tmp_path / "out.csv", tmp_path / "link.csv"
    path.touch(0o600)
    link.symlink_to(path)
    with replacing(link) as file:
        file.write("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_missing_folder_is_named_as_the_user_gave_it(tmp_path):
    with refusal("nowhere/out.csv cannot be written"), replacing(tmp_path / "nowhere/out.csv"):
        pass


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    stderr = io.StringIO()
    stderr.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stderr)
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    with Progress("Reading") as line:
        line.update(1, 4)
    assert stderr.getvalue() == (f"\rReading: 25%\r{' ' * 12}\r" if is_terminal else "")
