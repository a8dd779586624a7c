"""What a heading suggests. A hint confirms a reading, or puts some answers in order."""

import re
from functools import lru_cache

from extremal.support.names import keyword
from extremal.tables.dates import UNIT_OF_HEADING

_INDEX = {"id", "index", "unnamed0", "rownames", "rowlabels", "date", "year", "timestamp"}
_COUNTERS = {"x", "no", "nr", "row", "obs"}

# Each pattern is tried on every word of a heading, in lower case.
COUNT = (
    "n|count|counts|cnt|freq|frequency|number|num|events|claims|cases|anzahl|nombre|aantal|antal"
    "|liczba|número|numero|cantidad"
)
QUANTITY = "quantity|qty|units|pieces|pcs|menge|stück.*|quantité|qté|quantità|quantidade|ilość"
_CURRENCY = "eur|usd|gbp|chf|aud|cad|sek|nok|dkk|jpy"
AMOUNT = (
    f"amount|amt|loss|gross|net|costs?|paid|incurred|severity|price|{_CURRENCY}|montant|importe"
    "|importo|bedrag|belopp|beløb|kwota|сумма|coût|kosten|.*betrag|.*höhe|.*aufwand"
)
#: Words that often head losses, but also counts of them. They only put answers in order.
LOSS = "damages?|settlement|benefit|claim|indemnity|payout|payment|award|compensation|value|schaden"
#: Money that came back, or a loss less that.
OFFSET = (
    "net|netto|nette|neto|recover.*|recours|récup.*|recuper.*|refund.*|reimburs.*|salvage"
    "|subrogation|regress|insured|insurance|reinsurance|ceded|retained|.*erstattung.*"
)
#: Money that belongs to the contract or to the books, and not to the loss.
TERMS = (
    "limit|premium|prämie|prime|deductible|excess|xs|franchise|selbstbehalt|sb|retention|reserves?"
    "|outstanding|rückstellung|wage|salary|demand|vers|versicherungssumme|revenue|turnover|umsatz"
    "|budget|balance|cumulative|centre|center"
)
#: Numbers that describe a person or a place.
TRAIT = (
    "age|alter|âge|edad|wiek|lat|latitude|lon|lng|longitude|easting|northing|zip|postcode|postal"
    "|plz"
)
#: Numbers that are no money.
MEASURE = (
    f"{TRAIT}|long|score|magnitude|depth|speed|temperature|weight|distance|area|acres|bbls|rate"
    "|km|miles|percent|duration|durée|dauer|delay|délai|time|seconds|minutes|hours|days"
)
EXPOSURE = "population|pop|exposure|einwohner|inhabitants|km|miles|mileage|payroll|policies"
#: What events are usually counted by, and what they may be counted by.
CAUSE = "cause|peril|hazard|disaster|event|reason|nature|gefahr|.*ursache|schadenart|causa"
KIND = f"{CAUSE}|type|kind|category|class|line|injury|department|sparte|catégorie|tipo|ramo"
#: Words on how a case is being handled.
HANDLING = "status|workflow|handler|adjuster|disposition|closed|open|statut|flag|flg|ind|bearbeiter"
_EVENT = "loss|occur.*|event|accident|incident|schaden.*|ereignis.*|sinistre|surven.*|siniestro"
# The dates of what comes before an event, or after it.
_OTHER_DATE = (
    "report.*|rptd|receiv.*|notif.*|open.*|clos.*|paid|payment|settle.*|end|last|expir.*|birth|dob"
    "|hire|incept.*|policy|order|account.*|discover.*|updat.*|creat.*|enter.*|load.*|melde.*"
    "|erledigt|vertrag.*|validé|déclar.*|clôt.*"
)
# Words that leave an amount's heading plain: they say that it is whole, or give its unit.
_PLAIN = "total|all|gross|claim|event|of|in|the|k|m|mn|mio|millions?|thousands?|dollars|euros"
_NUMBERING = "no|nr|n|number|num|ref|reference|id|code|key"


@lru_cache(maxsize=1024)
def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def says(pattern: str, heading: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(heading))


def is_index(heading: str) -> bool:
    """Headings that seldom name counts. "Boise, ID" is in Idaho."""
    named_id = re.search(r"(?<!,)[ _.-][iI][dD]$|[a-z]I[dD]$", heading)
    return keyword(heading) in _INDEX or bool(named_id) or (bool(heading) and not keyword(heading))


def is_numbering(heading: str) -> bool:
    """Such as "Claim No", but not "No of claims"."""
    words = _words(heading)
    ends_so = len(words) > 1 and re.fullmatch(_NUMBERING, words[-1])
    return bool(ends_so) or heading.endswith("#") or heading.startswith("N°") or words == ["ref"]


def is_plain_order(heading: str) -> bool:
    return keyword(heading) in UNIT_OF_HEADING or keyword(heading) in _COUNTERS


def period_unit(heading: str) -> str | None:
    """Such as "month", for "Monat" or "accident month"."""
    words = [word for word in _words(heading) if word not in ("no", "nr", "number", "end", "of")]
    # "Q1" and "week 3" name components, and "claims per month" counts them.
    if not words or any(map(str.isdigit, heading)) or {"per", "pro", "par", "por"} & set(words):
        return None
    first, last = UNIT_OF_HEADING.get(words[0]), UNIT_OF_HEADING.get(words[-1])
    if first in ("day", "date") and last == "month":  # The day of the month.
        return "day"
    if last and (len(words) == 1 or len(words[-1]) > 2):
        return last
    return first if first == "date" else None


def is_exposure(heading: str) -> bool:
    """Such as "population" or "PolicyYears"."""
    return says(EXPOSURE, heading) or (says("years", heading) and len(_words(heading)) > 1)


def is_other_date(heading: str) -> bool:
    return says(_OTHER_DATE, heading)


def is_event_date(heading: str) -> bool:
    """Rather than the date of a policy, a report or a payment."""
    is_bare = UNIT_OF_HEADING.get(keyword(heading)) == "date"
    says_so = re.search(_EVENT, heading, re.IGNORECASE)
    return is_bare or (bool(says_so) and not is_other_date(heading))


def is_count(heading: str) -> bool:
    return heading.startswith("#") or says(COUNT, heading)


def names_currency(heading: str) -> bool:
    return says(_CURRENCY, heading) or bool(re.search("[$€£¥]", heading))


def is_amount(heading: str) -> bool:
    return (says(AMOUNT, heading) or names_currency(heading)) and not is_count(heading)


def is_plain_amount(heading: str) -> bool:
    """Such as "Total cost" or "Loss (millions)", but not "Legal cost" or "Loss 2012"."""
    rest = [word for word in _words(heading) if not re.fullmatch(f"{_PLAIN}|{_CURRENCY}", word)]
    is_bare = len(rest) <= 2 and all(re.fullmatch(AMOUNT, word) for word in rest)
    return is_amount(heading) and is_bare and not re.search(r"[1-9]", heading)
