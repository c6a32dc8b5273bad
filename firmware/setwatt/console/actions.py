"""The commands that change something. Each is an event in the signed telemetry."""

from setwatt.console.session import Session
from setwatt.console.text import Refusal, parse_count, parse_kw, thousandths
from setwatt.control.controller import LONGEST_MANUAL_MS
from setwatt.control.states import AGC_STATE_NAMES, AGC_TRIPPED
from setwatt.platform import files, runtime

_USUAL_MANUAL_MINUTES = 10
_HOLD_FILE = b'{"version": 1}\n'


async def login(session: Session, words: "list[str]") -> None:
    await session.log_in()
    await session.terminal.say("Logged in.")


async def logout(session: Session, words: "list[str]") -> None:
    session.log_out("asked")
    await session.terminal.say("Logged out.")


async def leave(session: Session, words: "list[str]") -> None:
    session.log_out("asked")
    session.is_open = False


async def acknowledge(session: Session, words: "list[str]") -> None:
    journal = session.gateway.journal
    new = [alarm for alarm in journal.alarms.values() if not alarm.acknowledged]
    if words and words != ["all"]:
        new = [alarm for alarm in new if [alarm.name, alarm.unit][: len(words)] == words]
        if not new:
            raise Refusal("no new alarm is called %s; type alarms for the list" % " ".join(words))
    if not new:
        await session.terminal.say("No alarm is new.")
    for alarm in new:
        journal.acknowledge(alarm)
        await session.terminal.say(("Acknowledged %s %s" % (alarm.name, alarm.unit)).strip() + ".")


async def hold(session: Session, words: "list[str]") -> None:
    unit = session.take_unit(words, must_name=True)
    session.record(unit.id, "hold")
    unit.controller.hold()
    unit.step()
    try:
        await runtime.off_loop(files.replace, session.gateway.hold_path(unit), _HOLD_FILE)
    except OSError as error:
        raise Refusal(
            "%s is held, but a restart would end that: %s" % (unit.id, files.reason(error))
        )
    await session.terminal.say("%s is held, and ignores the ISO until you type release." % unit.id)


async def release(session: Session, words: "list[str]") -> None:
    unit = session.take_unit(words, must_name=True)
    controller = unit.controller
    state = controller.agc_state
    if controller.dispatch.agc.inherited and state != AGC_TRIPPED and not controller.local_hold:
        question = "The ISO left %s in %s before the restart. Put it back on AGC all the same?"
        await session.confirm(question % (unit.id, AGC_STATE_NAMES[state]))
    session.record(unit.id, "release")
    controller.release()
    unit.step()
    try:
        await runtime.off_loop(files.remove, session.gateway.hold_path(unit))
    except OSError as error:
        reason = files.reason(error)
        raise Refusal("%s is released, but a restart would hold it again: %s" % (unit.id, reason))
    following, why, _ = unit.explain()
    outcome = "follows the ISO again." if following else "is not following yet: %s." % why
    await session.terminal.say("%s is released, and %s" % (unit.id, outcome))


async def set_manually(session: Session, words: "list[str]") -> None:
    unit = session.take_unit(words, must_name=len(words) > 2)
    if not words:
        raise Refusal("give the output in MW, like this: set %s 101.5" % unit.id)
    controller, kw = unit.controller, parse_kw(words[0])
    minutes = _USUAL_MANUAL_MINUTES
    if len(words) > 1:
        minutes = parse_count(words[1], "minutes", LONGEST_MANUAL_MS // 60_000)
    if not controller.low_kw <= kw <= controller.high_kw:
        limits = (kw, controller.low_kw, controller.high_kw)
        raise Refusal(
            "%s MW is outside the limits; give %s to %s MW" % tuple(map(thousandths, limits))
        )
    order = "%s MW for %d min" % (thousandths(kw), minutes)
    actual = thousandths(unit.measured["actual"], "MW")
    await session.confirm(
        "Move %s from %s to %s, whatever the ISO asks?" % (unit.id, actual, order)
    )
    try:
        controller.set_manual(session.gateway.clock.now_ms(), kw, minutes * 60_000)
    except ValueError as error:
        raise Refusal(str(error))
    session.record(unit.id, "set " + order)
    unit.step()
    await session.terminal.say("%s is going to %s. Type release to end it." % (unit.id, order))


async def step_test(session: Session, words: "list[str]") -> None:
    unit = session.take_unit(words, must_name=len(words) > 1)
    if not words:
        await session.terminal.show(unit.controller.step_test_report())
        return
    step_kw = parse_kw(words[0])
    step = thousandths(step_kw, "MW")
    await session.confirm("Take %s off AGC and step it by %s?" % (unit.id, step))
    try:
        unit.controller.start_step_test(session.gateway.clock.now_ms(), step_kw)
    except ValueError as error:
        raise Refusal(str(error))
    session.record(unit.id, "step test of " + step)
    unit.step()
    await session.terminal.say(
        "The test has begun. Type step for its result, or release to end it."
    )


async def reboot(session: Session, words: "list[str]") -> None:
    await session.confirm("Restart the gateway? No unit is driven until it is back.")
    await session.terminal.say("Rebooting.")
    session.record("", "reboot")
    session.log_out("reboot")
    session.is_open = False
    session.gateway.stop(reboot=True)
