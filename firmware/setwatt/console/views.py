"""The commands that list the gateway's figures, alarms, events, links and spool."""

from setwatt.console.session import Session
from setwatt.console.text import date_and_time, labelled, pad, parse_count, wrap
from setwatt.journal import RECENT_EVENTS

_USUAL_EVENTS = 15


async def score(session: Session, words: "list[str]") -> None:
    for unit in session.units(words):
        await session.terminal.say(unit.id)
        rows = unit.metrics.summary()
        width = max([len(label) for label, _ in rows] + [0])
        for label, text in rows:
            await session.terminal.show(wrap("  %s  %s" % (pad(label, width), text), width + 4))


async def alarms(session: Session, words: "list[str]") -> None:
    say = session.terminal.say
    listed = sorted(session.gateway.journal.alarms.values(), key=lambda alarm: alarm.since_ms)
    if not listed:
        await say("No alarms.")
    for alarm in listed:
        state = "ACTIVE" if alarm.active else "cleared"
        state += ", acknowledged" if alarm.acknowledged else ", new"
        name = (alarm.name + " " + alarm.unit).strip()
        await say("%s  %s  (%s)" % (date_and_time(alarm.since_ms), name, state))
        await say("  " + alarm.detail)


async def events(session: Session, words: "list[str]") -> None:
    count = parse_count(words[0], "events", RECENT_EVENTS) if words else _USUAL_EVENTS
    for event in session.gateway.journal.recent[-count:]:
        line = date_and_time(event.time_ms) + "  " + (event.name + " " + event.unit).strip()
        await session.terminal.show(wrap(line + ": " + event.detail if event.detail else line, 21))


async def links(session: Session, words: "list[str]") -> None:
    say = session.terminal.say
    for link in session.gateway.links:
        await say("%s %s: %s" % (link.name, link.address, "up" if link.up else "DOWN"))
        if link.counters:
            await say("  " + " ".join("%s=%d" % each for each in sorted(link.counters.items())))
        if link.last_error:
            await say("  last error: " + link.last_error)


async def spool(session: Session, words: "list[str]") -> None:
    state = session.gateway.telemetry.status()
    sequences = (state["oldest_held"], state["first_unreceipted"], state["next_sequence"])
    for label, text in (
        ("Backlog", "batches awaiting a receipt: %d" % state["backlog_batches"]),
        ("Room", "%d hours, if no more receipts come" % state["hours_of_room"]),
        ("Used", "%d of %d KiB" % (state["used_bytes"] >> 10, state["size_bytes"] >> 10)),
        ("Batches", "oldest held %d, first without a receipt %d, next %d" % sequences),
    ):
        await session.terminal.show(labelled(label, text))
