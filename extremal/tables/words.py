"""What the text of one cell is."""

import re
import unicodedata

from extremal.support.names import keyword
from extremal.tables.numbers import readings

# The patterns are for both Python's `re` and Arrow's RE2, and ignore case.
MISSING = r"^[^\pL\pN]*(n[^\pL\pN]*a(n|t)?|none|null)?[^\pL\pN]*$"
#: A spreadsheet's error, or a formula in place of its value.
FAULT = r"^(#(n/a|nv|div/0!|[a-z_¡¿]+[!?])|#{3,}|=.+)$"
CURRENCIES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR"
#: For RE2 alone. A minus sign or a bracket may stand outside the currency, and is kept.
CURRENCY = (
    rf"^([-+−(]?)(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCIES})\pZ*"
    rf"|\pZ*(?:\p{{Sc}}|{CURRENCIES}|kr\.?|zł|Kč|Ft)(\)?)$"
)
#: What a row of units has below a heading.
UNIT = (
    rf"^([(\[].*[)\]]|in .*|(k|m|mio\.? ?)?({CURRENCIES}|[$€£¥])|[%#]|°?[cf]|[kcmµ]?[mgls][23²³]?"
    r"(/\w+[²³]?)?|t|ha|h|min|mmhg|bpm|mmol/l|count|number|no\.?|n|years?|yrs?|months?|days?|hours?)$"
)
YES = "^(true|yes|y|x|1|wahr|ja|vrai|oui|sí)$"
NO = "^(false|no|n|0||falsch|nein|faux|non)$"


def _words(latin: str, others: str) -> str:
    return rf"(^|[^a-z])({latin})([^a-z]|$)|{others}"


# Words are only ever hints: the values decide.
TOTAL = _words(
    "(grand|sub|sous-)?tota(l|ls|le|li|les|lt|al|ux)|sum|summ[ae]|somm[ae]|s[ou]ma|overall|razem"
    "|(ins)?gesamt[a-z]*|[a-z]+summe|ogółem|celkem|toplam|yhteensä|összesen|i alt|ensemble",
    "^(all|alle|tous|todos|σ|∑)$|итог|всего|σύνολο|合計|合计|总计|小計|小计|합계",
)
STATISTIC = _words(
    "average|avg|mean|median|max|maximum|min|minimum|sd|std|stdev|variance|durchschnitt|mittel"
    "|mittelwert|moyenne|media|média|promedio|gemiddelde?|średnia|průměr",
    "ø$|^ø|средн|平均|最大|最小",
)


def says(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text, re.IGNORECASE))


def plain_name(name: str) -> str:
    """Case and spaces may differ between names, but signs may not: CD4+ is not CD4-."""
    return "".join(name.casefold().split())


def word_of(text: str) -> str:
    """The same for cells that differ only in case, spaces or a closing stop. "a" is not "A"."""
    plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".,;:")
    return " ".join(plain.split()) or text if len(text) > 2 else text


def is_number(text: str) -> bool:
    return bool(readings(text))


def is_missing(text: str) -> bool:
    return keyword(text) in ("", "na", "nan", "nat", "none", "null") and not says(FAULT, text)


def is_free(text: str) -> bool:
    """Whether a matrix's cell leaves its pair open."""
    return text.casefold().replace("/", "").lstrip("#") in ("free", "na", "nan")


def why_no_number(text: str) -> str:
    if not text:
        return "the cell is empty. Put a number there."
    if text.startswith("="):
        return (
            f"the formula {text[:40]!r} has no stored value. Open the workbook in a spreadsheet "
            "program and save it, or type the value."
        )
    remedy = "Mend the formula that gives this error" if says(FAULT, text) else "Put a number there"
    return f"{text[:40]!r} is not a number. {remedy}."
