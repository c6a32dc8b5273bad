"""Every command of a running gateway, in the order that `help` lists them.

Each names its module and function, which are loaded only while it runs.
"""

from setwatt.console.shell import HELP, SHOW_VERSION, Command

COMMANDS = (
    Command(
        "status [UNIT]", "is it following? If not, why, and what to check", "status.status", False
    ),
    Command("watch [UNIT] [SECONDS]", "a live trend of setpoint and output", "live.watch", False),
    Command("score [UNIT]", "the ISO's compliance figures so far", "views.score", False),
    Command("alarms", "alarms that are active or not acknowledged", "views.alarms", False),
    Command("ack [ALARM] [UNIT]", "acknowledge one alarm, or all", "actions.acknowledge", False),
    Command("events [COUNT]", "what happened last", "views.events", False),
    Command("links", "each link's counters and last error", "views.links", False),
    Command("points [UNIT]", "raw Modbus registers beside their values", "points.points", False),
    Command("trace [LINK] [SECONDS]", "decoded frames, as they pass", "live.trace", False),
    Command("spool", "the telemetry backlog, and hours of room", "views.spool", False),
    Command("selftest", "does it keep up? CPU, stalls and memory", "selftest.selftest", False),
    Command("config [PART]", "the settings in force, in kW and ms", "settings.config", False),
    SHOW_VERSION,
    Command("login", "unlock the commands that move a unit", "actions.login", False),
    Command("hold [UNIT]", "stay at this output and ignore the ISO", "actions.hold", True),
    Command("release [UNIT]", "end a hold, set, step test or trip", "actions.release", True),
    Command(
        "set [UNIT] MW [MINUTES]",
        "go to an output for 10 minutes, or as given",
        "actions.set_manually",
        True,
    ),
    Command("step [UNIT] [MW]", "start a step test, or show its result", "actions.step_test", True),
    Command("reboot", "restart the gateway", "actions.reboot", True),
    Command("logout", "lock them again", "actions.logout", False),
    Command("exit", "log out and end this session", "actions.leave", False),
    HELP,
)
