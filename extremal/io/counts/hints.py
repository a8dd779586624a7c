"""What a heading suggests. A hint tips a balance; the values decide."""

import re

from extremal.io.tables.cells import keyword

_INDEX = {"id", "index", "unnamed0", "rownames", "rowlabels", "date", "year", "timestamp"}
_PERIODS = {
    "year": "year yr fy jahr année annee an año ano anno jaar år rok год",
    "quarter": "quarter qtr q quartal trimestre kwartaal kvartal kwartał квартал",
    "month": "month mon mm monat mois mes mês mese maand månad måned miesiąc месяц",
    "week": "week wk kw woche semaine semana settimana",
    "day": "day dd tag jour día dia giorno dag день",
    "date": "date datum fecha data dato дата",
    "period": "period periode période periodo período t time",
}
_UNIT_OF = {word: unit for unit, words in _PERIODS.items() for word in words.split()}
_COUNTERS = {"x", "no", "nr", "row", "obs"}
_COUNT = re.compile(
    r"^(n|count|counts|cnt|freq|frequency|number|num|events|claims|cases|anzahl|nombre|aantal"
    r"|antal|liczba|número|numero|cantidad)$"
)
_AMOUNT = re.compile(
    r"^(amount|amt|loss|gross|net|cost|paid|incurred|severity|price|eur|usd|gbp|chf|montant|importe"
    r"|importo|bedrag|belopp|beløb|kwota|сумма)$|betrag$|höhe$"
)
_OFFSET = re.compile(
    r"^(net|netto|nette|neto|recover.*|recours|récup.*|recuper.*|refund.*|reimburs.*|salvage"
    r"|subrogation|regress|insured|insurance|reinsurance|ceded|retained)$|erstattung"
)


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def is_index(heading: str) -> bool:
    """Headings that never name counts."""
    named_id = re.search(r"[ _.-][iI][dD]$|[a-z]I[dD]$", heading)
    return keyword(heading) in _INDEX or bool(named_id) or (bool(heading) and not keyword(heading))


def is_plain_order(heading: str) -> bool:
    return keyword(heading) in _UNIT_OF or keyword(heading) in _COUNTERS


def period_unit(heading: str) -> str | None:
    """Such as "month", for "Monat" or "accident month"."""
    words = [word for word in _words(heading) if word not in ("no", "nr", "number", "end", "of")]
    # "Q1" and "week 3" name components, and "claims per month" counts them.
    if not words or any(map(str.isdigit, heading)) or {"per", "pro", "par", "por"} & set(words):
        return None
    for word in words[-1], words[0]:
        if word in _UNIT_OF and (
            len(words) == 1 or (len(word) > 2 and word == words[-1]) or _UNIT_OF[word] == "date"
        ):
            return _UNIT_OF[word]
    return None


def is_event_date(heading: str) -> bool:
    """Rather than the date of a policy, a report or a payment."""
    words = "loss|occur|event|accident|incident|schaden|ereignis|sinistre|surven|siniestro"
    return (
        bool(re.search(words, heading, re.IGNORECASE)) or _UNIT_OF.get(keyword(heading)) == "date"
    )


def is_count(heading: str) -> bool:
    return heading.startswith("#") or any(map(_COUNT.search, _words(heading)))


def is_amount(heading: str) -> bool:
    money = any(map(_AMOUNT.search, _words(heading))) or bool(re.search("[$€£¥]", heading))
    return money and not is_count(heading)


def is_offset(heading: str) -> bool:
    """Money that came back, or a loss less that."""
    return any(map(_OFFSET.search, _words(heading)))
