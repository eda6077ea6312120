"""What the name of a column says about it."""

import re
from typing import NamedTuple

from .spelling import composed

Names = dict[str, str | None]  # each column's name in the file, by its unique label; None if there is no header

TIME_WORD = r"(date|time|stamp|epoch|unix|elapsed|zeit|datum|fecha|heure|hora|year|month|day|hour|minute|seconds)"
TIME_NAME = re.compile(
    rf"(?i)({TIME_WORD}s?[\W_]*)+(utc|local|m?s|sec|min|h|[(\[].*)?"
    r"|(yy){1,2}[-/]?mm([-/]?dd)?(hh)?(mm)?(ss)?|hh:?mm(:?ss)?|hrmn"
    r"|doy|(day.?of.?|decimal.?|frac.?)(year|date)|j(ulian)?.?day"
)
REMARK_NAME = re.compile(r"(?i)(comment|note|remark|status|flag|event|kommentar|bemerkung)(s|e|en)?")
INDEX_NAME = re.compile(r"(?i)|unnamed: \d+(\.\d+)?|index|level_\d|\.\.\.1")
RECORD_NAME = re.compile(
    r"(?i)id|idx|#|nr\.?|rec(ord)?|rec(no|nbr|num)|seq(uence|no|num)?|entry|counter|row|line|scan|frame|packet|obs"
    r"|.+[_ .-](id|nr|num|number|counter|#)\.?"
    r"|(record|entry|sample|scan|frame|packet|seq|row|line)\W?_?(no|id)\.?"
)
UPTIME_NAME = re.compile(r"(?i)x_value|millis|micros|uptime|ticks?")
SITE_NAME = re.compile(r"(?i)stn|station|site|serial|lat(itude)?|lon(g|gitude)?|elev(ation)?|.+[_ -]id|(?-i:\w+I[Dd])")
NODE_ID_NAME = re.compile(r"(?i)stn|(node|sensor|mote|device|station|site|logger|probe)s?[_ -]?(id|no|nr)")
SENDER_NAME = re.compile(r"(?i)id|node|sensor|mote|device|station|site|logger|probe|channel")
# Sensors have the next two kinds of name too: t may be a temperature, and NO is a gas.
AXIS_NAME = re.compile(rf"t([ _/]*[(\[]?m?s[)\]]?)?|X|(?i:#|n[or]?\.?|id|row|sample|step|m?s|sec|.*{TIME_WORD}.*)")
COUNT_NAME = re.compile(r"(?i)no?\.?|num|number|count|sample|step|reading|measurement")
SENSOR_NAME = re.compile(r".{0,2}|.*\d")  # such as T or probe1
# The words that give the unit of an elapsed time, by pandas' name for that unit.
TIME_UNITS = {
    "us": "[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "D": "days?",
}


class Field(NamedTuple):
    """One field of a date or time, which may have a column of its own."""

    names: str  # a pattern for the names that its column may have
    smallest: int
    largest: int

    def has_name(self, name: str) -> bool:
        return bool(re.fullmatch(self.names, composed(name), re.IGNORECASE))


FIELDS = {
    "year": Field("y|yy|yyyy|yr|year|jahr|jaar|an|ann[ée]e|a[ñn]o|anno", 0, 2200),
    "month": Field("m|mm|mo|mon|mth|mnth|month|monat|maand|mois|mes|mese", 1, 12),
    "day": Field("d|dd|da|dy|dom|day|tag|dag|jour|d[ií]a|giorno", 1, 31),
    "hour": Field("h|hh|hr|hrs|hour|std|stunde|uur|heure|h?ora", 0, 24),
    "minute": Field("m|mm|mi|mn|min|minute", 0, 59),
    "second": Field("s|ss|sec|second|seconds", 0, 60),
}


def time_unit(name: str) -> str | None:
    """Return the unit that the last word of a name gives, as in "Elapsed (s)", "time_ms" or "uptimeSeconds"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    for unit, words in TIME_UNITS.items():
        if re.search(rf"(?i)(^|[\W_])({words})\W*$", spaced):
            return unit
    return None


def is_time_name(name: str) -> bool:
    """Return whether a name may mean a time or one of its fields. A single letter is not enough."""
    is_field = len(name) > 1 and any(field.has_name(name) for field in FIELDS.values())
    return is_field or bool(TIME_NAME.fullmatch(name))
