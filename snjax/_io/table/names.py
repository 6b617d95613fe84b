"""What the name of a column says about it. The patterns are for `plain` names."""

import re
import unicodedata
from functools import lru_cache

YEAR = r"years?|yr|yyyy|yy|jahr|annee|anno|ano|jaar|(water|calendar) year"
DATE = r"date|datum|fecha|datetime|dates"
TIME = re.compile(rf"\b({YEAR}|{DATE}|time|timestamp|zeit|zeitstempel|yyyymm(dd)?|mess datum|date time)\b")
"""Names of time columns. `search` finds a name that mentions time, and `fullmatch` one that can mean nothing else."""

STEP = re.compile(r"(t|sample|index|step|age|day|month|week|period)\b.*")
"""Names that mean time only if the column's numbers run in order: T may also be a temperature."""

_PLACE = r"stations?|stn|sta|site|location|city|country|region|entity|gauge|estacion|ort|subject|member|sensor"
PLACE = re.compile(
    rf"(\w+ )?({_PLACE})|(.* )?({_PLACE}) ?(id|name|number|no|nr|code)|id|name|staid|wmo( id)?|usaf|num poste"
)
"""Names of columns that identify a station or subject. Rows that differ in such a column are never one series."""

LABEL = re.compile(r"(.* )?(id|name|code|variable|element|parameter|series|model|scenario|source|item|state|indicator)")
"""Names of other columns that may tell the series apart."""

POSITION = re.compile(r"(lat(itude)?|lon(g|gitude)?|elev(ation)?|alt(itude)?|height)( \w)?")


@lru_cache(2**14)
def plain(name: object) -> str:
    """Return a name in lower case, without accents, punctuation or a unit in brackets."""
    text = re.sub(r"(?<=.)[(\[].*", "", str(name))
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", letters.lower()))


def is_label(name: str) -> bool:
    """Say whether a column is named like one that tells series apart, such as `station` or `model`."""
    return bool(PLACE.fullmatch(plain(name)) or LABEL.fullmatch(plain(name)))
