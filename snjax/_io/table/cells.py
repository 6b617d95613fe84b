"""Tell what a cell holds: a gap, a number, a date or a word."""

import datetime
import re
from typing import Any, Literal, NamedTuple

import pandas as pd

Kind = Literal["gap", "number", "date", "word"]

ERROR = re.compile(r"#(N/?[ADV]|[A-Z¡¿][A-ZÄÖÜ/0_]+[!?])|#{3,}|Err:\d{3}")
SIDES = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}
"""The signs of a censored value, and whether it lies below or above its limit."""

_GAP = re.compile(
    r"|n[./]?[ad]\.?|-?nan|nat|<na>|null|none|nil|missing|m|(?-i:MM)|unknown|no ?data|k\.a\.|\\n"
    r"|[-\u2013\u2014]+|\*+|\.+|\u2026|/+|\?+|:",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_GROUPING = re.compile(r"(?<=\d)[ \xa0\u2009\u202f'\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(
    r"""'?(?P<open>\()? (?P<sign>[-+]?)\s* (?P<currency>[$€£¥]?)\s* (?P<inner>-?)
    (?P<digits>(\d[\d.,]*|[.,]\d+)([ed][-+]?\d+)?|inf(inity)?) (?P<trailing>-?)
    \s*(?P<unit>[$€£¥%‰]|°\s?[CF]?|(?-i:[mck]?m|hPa|K|kg|ppm|m/s|km/h|EUR|USD))? (?(open)\)) (?P<mark>[*\#]{0,2})""",
    re.IGNORECASE | re.VERBOSE,
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "\uff0d": "-", "\uff0e": "."})
_MONTHS = (
    "jan january januar jän janv janvier ene enero gen",
    "feb february februar fév févr février febrero fev",
    "mar march mär märz mrz mars marzo mrt",
    "apr april avr avril abr abril",
    "may mai mayo mag mei",
    "jun june juni juin junio giu",
    "jul july juli juil juillet julio lug",
    "aug august août ago agosto",
    "sep september sept septembre septiembre set",
    "oct october okt oktober octobre octubre ott out",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
)
MONTHS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_MONTH = f"({'|'.join(MONTHS)})"
_DATE = re.compile(
    rf"'?(\d{{1,4}}[-/.:年] ?\d.*|\d{{8}}[T _]\d.*|\d{{4}}\W?[QMW]\d\d?|Q\d\W\d{{4}}"
    rf"|(\w+,? )?(\d{{1,4}}(st|nd|rd|th)?\W*)?{_MONTH}\W*\d.*|\d{{2,4}}\W*{_MONTH})",
    re.IGNORECASE,
)


class Number(NamedTuple):
    """A number as it was written. `text` has a leading sign, and still the marks for decimals and thousands."""

    text: str
    unit: str = ""
    bracketed: bool = False
    marked: bool = False


def as_number(cell: str) -> Number | None:
    if _PLAIN.fullmatch(cell):
        return Number(cell)
    found = _NUMBER.fullmatch(_GROUPING.sub("", cell.translate(_SIGNS)))
    if not found or re.fullmatch(r"\d{1,4}\.\d\d?\.\d+", cell):
        return None
    minus = found["open"] or found["sign"] == "-" or found["inner"] or found["trailing"]
    text = "-" * bool(minus) + found["digits"].lower().replace("d", "e")
    return Number(text, found["currency"] or found["unit"] or "", bool(found["open"]), bool(found["mark"]))


def as_limit(cell: str) -> Number | None:
    """Return the limit in a cell such as <0.40 or >2400."""
    return as_number(cell[1:].lstrip("= ")) if cell[:1] in SIDES else None


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell) or ERROR.fullmatch(cell))


def kind(cell: str) -> Kind:
    if _PLAIN.fullmatch(cell) or as_number(cell) or as_limit(cell):
        return "number"
    return "gap" if is_gap(cell) else "date" if _DATE.fullmatch(cell.translate(_SIGNS)) else "word"


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not (ERROR.match(line) or line.strip("/") == "")


def month_number(name: str) -> int | None:
    return MONTHS.get(name.lower().rstrip("."))


def tidy(cell: str) -> str:
    return cell.strip().strip("\u200b\u200e\u200f\u2060\ufeff").strip()


def as_text(value: Any) -> str:
    """Write a value of any type as text that can be read in only one way."""
    if isinstance(value, str):
        return tidy(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime.date):
        return (value if isinstance(value, datetime.datetime) else pd.Timestamp(value)).isoformat()
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer() and abs(value) < 1e15):
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # 1.234 could pass for a thousand and more
