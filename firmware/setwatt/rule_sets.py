"""Every rule set, named once. The site file, the commands and the gateway all take it from here.

A row gives the rule set's class in the host's markets/, which says all else about it, and then the
gateway's meters in metrics/. The first of them that can score gives the unit's score. A rule set
with no meters is for the host alone. Those that follow each other in time stand oldest first.
"""

_TRACKING, _PERFAGC = "tracking.Tracking", "perfagc.PerfectAgc"
_INDEX, _PICKUPS = "nyiso.NyisoIndex", "pickup.Pickups"

RULE_SETS = {
    "pjm-2015": ("pjm.credits.Credits2015", "pjm.Pjm2015", _TRACKING, _PERFAGC),
    "pjm-2018": ("pjm.credits.Credits2018", "pjm.Pjm2015", _TRACKING, _PERFAGC),
    "pjm-2025": ("pjm.credits.Credits2025", "pjm.Pjm2025", _TRACKING, _PERFAGC),
    "nyiso-capacity": ("nyiso.payments.CapacityPayments", _INDEX, _TRACKING, _PERFAGC, _PICKUPS),
    "nyiso-movement": ("nyiso.payments.MovementPayments", _INDEX, _TRACKING, _PERFAGC, _PICKUPS),
    "isone-hourly": ("isone.credits.HourlyCredits", _TRACKING, _PERFAGC, "audit.Audit"),
    "isone-5min": ("isone.credits.FiveMinuteCredits", _TRACKING, "perfagc.Every5", "audit.Audit"),
    "nyiso-reserves": ("nyiso.reserves.Reserves",),
    "nyiso-voltage": ("nyiso.voltage.VoltageSupport",),
    "nyiso-black-start": ("nyiso.other_services.BlackStart",),
    "nyiso-imbalance": ("nyiso.other_services.Imbalance",),
    "nyiso-scheduling": ("nyiso.other_services.Scheduling",),
    "ercot": ("ercot.payments.Payments", "ercot.Deployment", _TRACKING),
}
