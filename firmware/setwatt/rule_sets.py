"""Every rule set, named once. The site file, the commands and the gateway all take it from here.

A row gives the rule set's class in the host's markets/, which says all else about it, and then the
gateway's meters in metrics/. The first of them that can score gives the unit's score. A rule set
with no meters is for the host alone. Those that follow each other in time stand oldest first.
"""

_TRACKING, _PERFAGC = "tracking.Tracking", "perfagc.PerfectAgc"

RULE_SETS = {
    "pjm-2015": ("pjm.credits.Credits2015", "pjm.Pjm2015", _TRACKING, _PERFAGC),
    "pjm-2018": ("pjm.credits.Credits2018", "pjm.Pjm2015", _TRACKING, _PERFAGC),
    "pjm-2025": ("pjm.credits.Credits2025", "pjm.Pjm2025", _TRACKING, _PERFAGC),
    "nyiso-capacity": ("nyiso.payments.CapacityPayments", "nyiso.NyisoIndex", _TRACKING, _PERFAGC),
    "nyiso-movement": ("nyiso.payments.MovementPayments", "nyiso.NyisoIndex", _TRACKING, _PERFAGC),
    "isone-hourly": ("isone.credits.HourlyCredits", _TRACKING, _PERFAGC, "audit.Audit"),
    "isone-5min": ("isone.credits.FiveMinuteCredits", _TRACKING, "perfagc.Every5", "audit.Audit"),
}
