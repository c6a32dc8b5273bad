"""The page that a plant files: each check's verdict and plot, in one file with no scripts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from setwatt_host.rehearse.resource import Sample
from setwatt_host.rehearse.run import Result

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _EDGE = 760, 220, 64, 26, 12
_LINES = ("asked_mw", "register_mw", "output_mw", "read_mw")


def render_page(
    gateway: str, facts: Mapping[str, str], results: Sequence[Result], remarks: Sequence[str]
) -> str:
    failures = sum(not result.passed for result in results)
    template = Template((files(__package__) / "page.html").read_text("utf-8"))
    return template.substitute(
        gateway=escape(gateway),
        verdict=f"{failures} of {len(results)} checks failed."
        if failures
        else "Every check passed.",
        facts="".join(f"<dt>{name}<dd>{escape(value)}" for name, value in facts.items()),
        remarks="".join(f"<li>{escape(remark)}" for remark in remarks),
        rows="\n".join(
            f"<tr><td>{r.check.name}<td>{escape(r.unit)}<td>{_verdict(r)}<td>{escape(r.detail)}"
            for r in results
        ),
        sections="\n".join(map(_section, results)),
    )


def _verdict(result: Result) -> str:
    return '<b class="pass">Pass</b>' if result.passed else '<b class="fail">Fail</b>'


def _section(result: Result) -> str:
    title = f"{escape(result.unit)}: {result.check.name}"
    alarms = "".join(f"<li>Alarm {escape(alarm)}" for alarm in result.alarms)
    return (
        f"<section><h2>{title}</h2><p>{result.check.method} {_verdict(result)}: "
        f"{escape(result.detail)}.</p>"
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
        f"{''.join(_plot(result.samples))}</svg><ul>{alarms}</ul></section>"
    )


def _plot(samples: Sequence[Sample]) -> Iterator[str]:
    values = [mw for s in samples for line in _LINES if math.isfinite(mw := getattr(s, line))]
    ticks_mw = _ticks(min(values), max(values))
    low_mw, high_mw, end_s = ticks_mw[0], ticks_mw[-1], samples[-1].time_s
    floor = _HEIGHT - _BOTTOM

    def x(time_s: float) -> float:
        return round(_LEFT + (_WIDTH - _LEFT - _EDGE) * time_s / end_s, 1)

    def y(mw: float) -> float:
        return round(floor - (floor - _EDGE) * (mw - low_mw) / (high_mw - low_mw), 1)

    off = "".join(
        f"M{x(s.time_s - 1)} {_EDGE}H{x(s.time_s)}V{floor}H{x(s.time_s - 1)}z"
        for s in samples
        if not s.read.get("on_control", bool(s.read))
    )
    yield f'<path class="off" d="{off}"/>'
    for mw in ticks_mw:
        yield f'<path class="grid" d="M{_LEFT} {y(mw)}H{x(end_s)}"/>'
        yield f'<text x="{_LEFT - 6}" y="{y(mw) + 4}" text-anchor="end">{mw:g} MW</text>'
    for time_s in _ticks(0, end_s)[:-1]:
        yield f'<text x="{x(time_s)}" y="{_HEIGHT - 8}" text-anchor="middle">{time_s:g} s</text>'
    for line in _LINES:
        steps, pen = [], "M"
        for sample in samples:
            if math.isfinite(mw := getattr(sample, line)):
                steps.append(f"{pen}{x(sample.time_s)} {y(mw)}")
            pen = "L" if math.isfinite(mw) else "M"
        yield f'<path class="{line}" d="{"".join(steps)}"/>'


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers that span both."""
    rough = max(high - low, 0.004) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    return [n * step for n in range(math.floor(low / step), math.floor(high / step) + 2)]
