import re

from support.needs import PROJECT

# How the firmware names an alarm: where it raises or clears one, or in a table of faults.
NAMED = re.compile(r'(?:\.alarm\(|journal\.clear\(|\bFault\(|\bALARM = )\s*"([a-z_]+)"')


def test_troubleshooting_explains_every_alarm():
    files = [*PROJECT.glob("firmware/**/*.py"), *PROJECT.glob("board/**/*.py")]
    names = {name for path in files for name in NAMED.findall(path.read_text())}
    page = (PROJECT / "docs/guides/troubleshooting.md").read_text()
    assert {"task_failed", "readings_stale", "poor_score"} < names
    assert {name for name in names if f"`{name}`" not in page} == set()
