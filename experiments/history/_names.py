"""What a column's name says about it."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Sequence

from sim.model import ModelError

_THING = (
    "(?:item|sku|product|prod|part|article|material|artikel|produkt|produit|producto"
    "|articulo|articolo|prodotto|produto|teile?|series|unique)s?"
)
_CODE = "(?:id|no|nr|nbr|num|number|nummer|code|cd|ref|reference|refno|key|codigo)"
_AMOUNT = (
    "(?:quantity|quantities|qty|qte|quantite|cantidad|quantita|quantidade|menge|anzahl|aantal)"
)
_DATE = "(?:date|datum|fecha|data|datetime|timestamp)"
_PERIOD = "(?:period|periode|periodo|day|week|month|quarter|tag|woche|monat|mois|mes|time|t|ds)"

# For each role, patterns over the name's words, the surest first. The first match is its rank.
_ROLES = {
    "item": (
        rf"{_THING} ?{_CODE}(?: {_CODE})?|{_CODE}(?: de| du)? {_THING}|sku|stock ?{_CODE}",
        rf"{_THING}|code|upc|ean|gtin|barcode|asin|ndc|nsn|pn|ref|reference",
        rf"{_THING} ?(?:name|description|desc|title)",
    ),
    "time": (
        rf"(?:(?:order|invoice|sales?|transaction|demand|request|bestell|auftrags) ?)?{_DATE}"
        r"(?: time)?|date (?:of )?(?:order|ordered|sale|sold)",
        rf"{_PERIOD}(?: {_CODE}| index| start\w*| end\w*)?|year ?(?:month|week)",
        rf"(?!.*(?:ship|due|deliver|expir|birth|updat|modif|launch)).*(?:{_DATE}|\bat\b).*",
        r"year|jahr",
    ),
    "quantity": (
        rf".*(?:{_AMOUNT}|\b(?:units|demand|pieces|pcs|stuck|usage|consumption|sold)\b).*"
        r"|(?:number|num|no) of \w+|(?:number |items )?(?:issued|issues|ordered|absatz|abgang)"
        r"|y|out|(?:sales )?volume",
        r"(?:\w+ )?(?:sales?|ventas|ventes|count)|orders|shipped|movement|change|number|num|n",
    ),
}
_STOCK = (
    r"stocks?|inventory|inv|hand|onhand|soh|qoh|balances?|bal|closing|opening|ending|beginning"
    r"|available|remaining|\w*bestand|lager|saldo|voorraad|existencias?|estoque|giacenza|on order"
    r"|onorder|open orders?|open po|in transit|backorders?|backordered|backlog|cumulative|running"
)
_MONEY = (
    r"\w*(?:prices?|costs?|preis)|prix|precio|value|revenue|turnover|umsatz|profit|margin|discount"
    r"|tax|vat|dollars?|usd|eur|gbp|msrp|rrp"
)
_SUPPLY = (
    r"received|receipts?|purchased|inbound|zugang|returns?|returned|forecast|budget|target|lead"
    r"|leadtime|min|minimum|max|maximum|moq|multiple|pack|per|reorder|safety|cancell?ed|scrap\w*"
)
_CONDITIONS = r"(?:on)?promo\w*|temp|temperature|weather|rain\w*|customers|visitors|footfall|open"
_NOT_DEMAND = re.compile(rf"\b(?:{_STOCK}|{_MONEY}|{_SUPPLY})\b|^(?:{_AMOUNT} |units )?in$")
_FILLERS = re.compile(
    rf"\b(?:{_AMOUNT}|{_CONDITIONS}|units?|level|on|in|at|of|end|start|day|total|current|avg|average"
    r"|mean|net|gross|list|selling|sales?|sold|demand|retail|regular|actual|time|order|point|size"
    r"|days|weeks|months|percent|pct|is|flag|warehouse|left|eod|count|amount|position)\b"
)
_SITE = (
    r"(?:store|shop|branch|warehouse|wh|whse|location|loc|site|plant|depot|dc|outlet|agency|filiale"
    rf"|werk|magasin|tienda|cent(?:er|re)|facility)(?: ?(?:{_CODE}|name))?"
)
_PARTY = (
    r"(?:customer|cust|client|buyer|user|member|account|kunden?|patient|cashier|supplier|vendor"
    r"|transaction|txn|invoice|order|receipt|ticket|document|doc|row|line|index|status|comments?"
    rf"|notes?|remarks?|currency|uom|unit|payment)(?: ?(?:{_CODE}|name|status|method))?|unnamed \d+"
)
_CALENDAR = (
    r"(?:year|jahr|quarter|month|monat|week|day|weekday|hour|minute|time|period|date|dow|holiday"
    rf"|weekend|season)(?: (?:name|of \w+|{_CODE}))?"
)
_SERIAL = (
    rf"(?:.* )?{_CODE}|(?:transaction|invoice|order|receipt|ticket|row|line|index|customer|store)"
    rf"{_CODE}?|column \d+|unnamed \d+"
)
_TERMS = r".*(?:price|cost|preis|prix|precio|lead|holding|backorder|shortage|penalty).*"
_TOTAL = r"(?:grand |sub ?|overall )?(?:totals?|totale|totaal|totaux|sum|summe|gesamt\w*)"


@functools.lru_cache(maxsize=4096)
def _words(name: str) -> str:
    """Lower-case words without accents or a unit in brackets: "OrderQty (kg)" is "order qty"."""
    name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name[:200]))
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=.)[(\[].*[)\]]", " ", name.replace("#", " no"))
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def rank(name: str, role: str) -> int:
    """How surely a name marks the item, time or quantity: 0 for not at all."""
    words, patterns = _words(name), _ROLES[role]
    if role == "quantity" and (mentions_other_figure(name) or "date" in words.split()):
        return 0
    return next((len(patterns) - k for k, p in enumerate(patterns) if re.fullmatch(p, words)), 0)


def is_calendar(name: str) -> bool:
    """Whether the column is a part of the date, such as Year or Weekday."""
    return fits(name, _CALENDAR)


def is_serial(name: str) -> bool:
    """Whether the column numbers things, such as invoices or rows."""
    return fits(name, _SERIAL)


def is_term(name: str) -> bool:
    """Whether the column is a price, a cost or a lead time."""
    return fits(name, _TERMS)


def is_stock(name: str) -> bool:
    """Whether the column is a balance, such as stock on hand or on order."""
    found = re.search(rf"\b(?:{_STOCK})\b", _words(name))
    return found is not None and not (rank(name, "item") or rank(name, "quantity"))


def mentions_other_figure(name: str) -> bool:
    """Whether the name has a word for stock, money or supply, none of which is demand."""
    words = _words(name)
    return _NOT_DEMAND.search(words) is not None and words not in ("stock out qty", "stock issued")


def is_condition(name: str) -> bool:
    """Whether the column may explain demand, as a promotion or the weather does."""
    words = _words(name)
    return re.search(rf"\b(?:{_CONDITIONS})\b", words) is not None and not subject(name)


def subject(name: str) -> str:
    """What is left without the words for kinds of figure: "bolts" of "Bolts closing stock"."""
    return " ".join(_FILLERS.sub("", _NOT_DEMAND.sub("", _words(name))).split())


def is_site(name: str) -> bool:
    """Whether the column names a place that holds stock."""
    return fits(name, _SITE)


def is_party(name: str) -> bool:
    """Whether the column names a customer, a document or a remark, and so never an item."""
    return fits(name, _PARTY)


def fits(name: str, pattern: str) -> bool:
    """Whether a name's words, in lower case and without accents, match a pattern."""
    return re.fullmatch(pattern, _words(name)) is not None


def is_total(text: str) -> bool:
    """Whether the text is a word for a total, and nothing else."""
    return fits(text, _TOTAL)


def mentions_total(text: str) -> bool:
    """Whether the text holds a word for a total, as "Bolts total" does."""
    return re.search(rf"\b{_TOTAL}\b", _words(text)) is not None


def matches(names: Sequence[str], wanted: str) -> list[int]:
    """The columns that a user's name fits: exactly, else in any case, else without units."""
    for form in (str.strip, lambda name: name.strip().casefold(), _words):
        found = [k for k, name in enumerate(names) if form(name) and form(name) == form(wanted)]
        if found:
            return found
    return []


def find(names: Sequence[str], wanted: str, option: str) -> int:
    """The one column that a user named for an option."""
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise ModelError(f"{wanted!r} fits the columns {listed(names, found)}", option)
    raise no_column(names, wanted, option)


def no_column(names: Sequence[str], wanted: str, option: str) -> ModelError:
    near = difflib.get_close_matches(wanted, names, 1)
    hint = f"did you mean {near[0]!r}? The" if near else "the"
    return ModelError(f"there is no column {wanted!r}; {hint} columns are {listed(names)}", option)


def listed(names: Sequence[str], which: Sequence[int] | None = None) -> str:
    """Some names for a message, cut short after a dozen."""
    chosen = list(names) if which is None else [names[k] for k in which]
    more = f" and {len(chosen) - 12:,} more" if len(chosen) > 12 else ""
    return ", ".join(repr(name[:60]) for name in chosen[:12]) + more
