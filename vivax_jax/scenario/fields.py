"""Fields that both the command line and a policy file set. The parser reads them, so this imports nothing."""

REGIMEN_FIELDS = ("efficacy", "adherence", "protection_days", "minimum_age_days")  # that a copy may change
WHOLE_FIELDS = ("population", "max_broods", "liver_latency", "sporogony_duration")  # of a community's setting
