"""Dates, weeks, months, quarters and years as people write them."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

#: A time of day at the end of a date. The pattern is for both Python's `re` and Arrow's RE2.
TIME = (
    r"(?i)(,? +|T|:)\d{1,2}[:h]\d\d(:\d\d([.,]\d+)?)? *([ap]\.?m\.?)? *(Z|[A-Z]{3,4})? *"
    r"([-+][\d:]{2,5})?$"
)
FIRST_YEAR, LAST_YEAR = 1800, 2100

# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic, Polish and Russian.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia январь января",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego февраль февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca март марта",
    "april avril abril aprile kwiecien kwietnia апрель апреля",
    "may mai mayo maggio maio mei maj maja маи мая",
    "june juni juin junio giugno junho czerwiec czerwca июнь июня",
    "july juli juillet julio luglio julho lipiec lipca июль июля",
    "august aout agosto augustus augusti sierpien sierpnia август августа",
    "september septembre septiembre settembre setembro wrzesien wrzesnia сентябрь сентября",
    "october oktober octobre octubre ottobre outubro pazdziernika октябрь октября",
    "november novembre noviembre novembro listopada ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia декабрь "
    "декабря",
)
_WEEKDAYS = re.compile(
    r"(mon|tues?|wed|wednes|thu|thurs?|fri|sat|satur|sun)(day)?|mo|di|mi|do|fr|sa|so"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
)
_FILLERS = re.compile("de|del|of|st|nd|rd|th|er|г|r|年|月|日|년|월|일")
_UNITS = {
    "quarter": ("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "kv", "кв"),
    "half": ("h", "s", "hy", "hj"),
    "week": ("w", "wk", "week", "kw", "cw", "woche", "sem", "semaine"),
    "month": ("m", "p"),
    "year": ("fy", "cy", "ay", "uy", "gj", "y", "x", "yr", "year", "jahr", "annee", "ano", "anno"),
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words}
_HEADINGS = {
    "year": "year yr fy jahr année annee an año ano anno jaar år rok год",
    "quarter": "quarter qtr q quartal trimestre kwartaal kvartal kwartał квартал",
    "month": "month mon mm monat mois mes mês mese maand månad måned miesiąc месяц",
    "week": "week wk kw woche semaine semana settimana",
    "day": "day dd tag jour día dia giorno dag день",
    "date": "date datum fecha data dato дата",
    "period": "period periode période periodo período t time",
}
#: What a column of periods counts, by the word that heads it.
UNIT_OF_HEADING = {word: unit for unit, words in _HEADINGS.items() for word in words.split()}


class Moment(NamedTuple):
    """The first day of the period named, and whether that is a day, a month, and so on."""

    day: datetime.date
    grain: str


@lru_cache(maxsize=4096)
def month_number(word: str) -> int | None:
    """From a name, or from its first three letters or more."""
    word = _plain(word).rstrip(".")
    found = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def names_part_of_year(text: str) -> bool:
    """Such as "March", "Q1" or "Monday": a period, but in no year."""
    plain = _plain(text)
    numbered = re.fullmatch(r"(q|qtr|quarter|quartal|h) ?[1-4]|[1-4]\.? ?(q|qtr|quartal)", plain)
    return bool(month_number(text) or numbered or (len(plain) > 2 and _WEEKDAYS.fullmatch(plain)))


def moments(text: str) -> dict[str, Moment]:
    """What `text` means under each order that fits: "dmy", "mdy", "ymd", "fiscal" or "any"."""
    if len(text) > 60:
        return {}
    text = re.sub(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1", text)  # How pandas writes a week.
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", _plain(re.sub(TIME, "", text)))
    digits = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [
        token
        for token in tokens
        if token not in digits and not _FILLERS.fullmatch(token) and not _WEEKDAYS.fullmatch(token)
    ]
    if not 1 <= len(digits) <= 3 or max(map(len, digits)) > 4:
        return {}
    if not words:
        return _numeric(digits, text)
    if len(words) == 1 and (month := month_number(words[0])):
        return _with_month(digits, month)
    units = {_UNIT_OF.get(word) for word in words}
    if units == {"year"}:
        return _year(digits, short="fy" in words or "gj" in words)
    if len(units - {"year"}) == 1 and None not in units and len(digits) == 2:
        return _part_of_year(digits, str((units - {"year"}).pop()), tokens)
    return {}


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def _moment(order: str, year: str, month: object, day: object, grain: str) -> dict[str, Moment]:
    number = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
    try:
        date = datetime.date(number, int(str(month)), int(str(day)))
    except ValueError:
        return {}
    # A full date may stand for "unknown", as 9999-12-31 does; the reader of logs catches those.
    plausible = FIRST_YEAR <= number <= LAST_YEAR or grain == "day"
    return {order: Moment(date, grain)} if len(year) in (2, 4) and plausible else {}


def _numeric(digits: list[str], text: str) -> dict[str, Moment]:
    if len(digits) == 1:  # With a footnote's mark, or as 2021年.
        return _year(digits, short=False) if text[:4] == digits[0] != text else {}
    if len(digits) == 2:
        first, second = digits
        if len(first) == 4:
            return _year(digits, short=False) | _moment("any", first, second, 1, "month")
        return _moment("any", second, first, 1, "month") if len(second) == 4 else {}
    a, b, c = digits
    if len(a) == 4:
        return _moment("any", a, b, c, "day")
    if len(a) > 2 or len(b) > 2 or ":" in re.sub(TIME, "", text):
        return {}
    year_first = _moment("ymd", a, b, c, "day") if len(c) <= 2 else {}
    return _moment("dmy", c, b, a, "day") | _moment("mdy", c, a, b, "day") | year_first


def _year(digits: list[str], *, short: bool) -> dict[str, Moment]:
    """A year, or a fiscal year such as 2019/20, which is named by the first of the two."""
    spans_two = (
        len(digits) == 2 and len(digits[1]) > 1 and (int(digits[1]) - int(digits[0])) % 100 == 1
    )
    if not (len(digits[0]) == 4 or short) or not (len(digits) == 1 or spans_two):
        return {}
    return _moment("fiscal" if spans_two else "any", digits[0], 1, 1, "year")


def _with_month(digits: list[str], month: int) -> dict[str, Moment]:
    if len(digits) == 1:
        return _moment("any", digits[0], month, 1, "month")
    if len(digits) == 3:
        return {}
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return _moment("any", year, month, day, "day")


def _part_of_year(digits: list[str], unit: str, tokens: list[str]) -> dict[str, Moment]:
    part, year = sorted(digits, key=len)
    if len(part) == len(year) and _UNIT_OF.get(tokens[0], "year") == "year":
        year, part = digits
    if unit != "week":
        months = {"quarter": 3, "half": 6, "month": 1}[unit]
        grain = "month" if unit == "month" else "quarter"
        return _moment("any", year, months * (int(part) - 1) + 1, 1, grain)
    if not (found := _moment("any", year, 1, 4, "year")) or not 1 <= int(part) <= 53:
        return {}
    fourth = found["any"].day  # Always in the first ISO week.
    monday = fourth + datetime.timedelta(days=7 * (int(part) - 1) - fourth.weekday())
    return {"any": Moment(monday, "week")}
