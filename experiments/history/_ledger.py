"""Which rows of a ledger are demand: kinds of movement, cancelled lines, and signs."""

from collections.abc import Mapping, Sequence

import numpy as np

from experiments.history import _names
from experiments.history._cells import Cell, Mask, text_of
from experiments.history._numbers import is_number
from experiments.history._table import Table
from sim.model import Floats, ModelError

Where = Mapping[str, str | float | Sequence[str | float]]

_MOST_KINDS = 40  # a column with more distinct values is no status and no kind of movement
_MOSTLY = 2 / 3  # of the rows: with so many negative, they are issues and not returns
_KINDS = {
    "demand": r"(?:goods |stock |customer |material |units )?(?:issues?|issued|sales?|sold|demand"
    r"|out|outbound|outgoing|outward|consumption|consumed|usage|used|withdrawal|dispensed|shipment"
    r"|dispatch|pick)(?: order| invoice| units| qty)?|gi|actuals?|(?:waren)?ausgang|abgang|verkauf"
    r"|entnahme|verbrauch|sortie|vente|salida|venta",
    "return": r"(?:customer |sales? )?(?:returns?|refund|credit(?: note| memo)?)|retoure?",
    "other": r"(?:goods |stock |purchase |po )?(?:receipts?|received|receive|receiving|in|inbound"
    r"|incoming|inward)|gr|grn|po|purchases?(?: order)?|restock|replenishment|production"
    r"|(?:\w+ )?(?:adjust\w*|adj|transfer|count|correction|scrap\w*|write off|stock ?take)(?: \w+)?"
    r"|damaged?|waste|expired|(?:supplier|vendor|purchase) return|return to \w+|(?:waren)?eingang"
    r"|zugang|einkauf|inventur|umbuchung|entree|achat|entrada|compra",
}
_CANCELLED = (
    r"(?:is |order |line )?(?:cancell?ed|cancel|cancell?ation|void|voided|deleted|rejected|storno"
    r"|storniert|annulee?|anulad[oa]|cancelad[oa]|annullato|geannuleerd)(?: by \w+| flag| order)?"
)
_NO = r"|0|0 0|n|no|f|false|nein|non|na|n a|nan|null|none"
_MOVEMENT = r"(?:\w+ )?(?:movement|mvt|direction|bewegung\w*|change|delta)(?: \w+)?|in out"


def kind_of(cell: Cell) -> str:
    """What a word such as "Issue" or "Receipt" says of its row; "" if it is not known."""
    text = text_of(cell)
    found = next((kind for kind, form in _KINDS.items() if _names.fits(text, form)), "")
    other_figure = _names.mentions_other_figure(text) and not _names.subject(text)
    return found or ("other" if other_figure else "")


def marker_columns(table: Table, free: list[int]) -> list[int]:
    """The columns that say what kind of row each is."""
    return [k for k in _short(table, free) if _is_ledger(table, k) or _cancelled(table, k).any()]


def _short(table: Table, free: list[int]) -> list[int]:
    return [k for k in free if len(table.grid.columns[k].distinct) <= _MOST_KINDS]


def _is_ledger(table: Table, column: int) -> bool:
    cells = [cell for cell in table.column(column).values if cell != ""]
    kinds = list(map(kind_of, cells))
    if "demand" in kinds:  # a list of departments may have "Sales" and "Production" among many
        return len(set(kinds) - {""}) > 1 and 2 * kinds.count("") <= len(kinds)
    named = _names.fits(table.names[column], _MOVEMENT)
    return named and len(cells) > 1 and _names.rank(table.names[column], "quantity") != 2


def _cancelled(table: Table, column: int) -> Mask:
    cells, name = table.column(column), table.names[column]
    if _names.fits(name, _CANCELLED):
        marks = {text_of(cell) for cell in cells.values if not _names.fits(text_of(cell), _NO)}
        if len(marks) > 1 and all(map(is_number, marks)):  # the units cancelled, not a mark
            marks = set()
        return cells.where(lambda cell: text_of(cell) in marks)
    return cells.where(lambda cell: _names.fits(text_of(cell), _CANCELLED))


def chosen_rows(table: Table, where: Where, notes: list[str]) -> tuple[Mask, list[int]]:
    """The rows that hold the wanted values, and the columns that were asked about."""
    kept, columns = np.ones(len(table), dtype=bool), []
    for name, values in where.items():
        columns.append(_names.find(table.names, str(name), "where"))
        cells = table.column(columns[-1]).map(lambda cell: text_of(cell).casefold())
        listed = [values] if isinstance(values, str | int | float) else values
        wanted = [text_of(value).strip().casefold() for value in listed]
        if absent := [value for value in wanted if value not in cells.values]:
            held = _names.listed(list(map(text_of, table.column(columns[-1]).values)))
            raise ModelError(f"no row has {absent[0]!r} in {name!r}, which holds {held}", "where")
        kept &= cells.where(wanted.__contains__)
    if not kept.any():
        raise ModelError("no row meets all the conditions", "where")
    if where:
        notes.append(f"Kept the {kept.sum():,} of {len(kept):,} rows that were asked for.")
    return kept, columns


def chosen_sites(table: Table, where: Where) -> Mask:
    """The rows asked for, of whatever kind: a receipt is no demand, but it moves the balance."""
    columns = {name: _names.find(table.names, str(name), "where") for name in where}
    markers = marker_columns(table, list(columns.values()))
    return chosen_rows(table, {n: where[n] for n, k in columns.items() if k not in markers}, [])[0]


def demand_rows(
    table: Table,
    free: list[int],
    values: Floats,
    kept: Mask,
    sign: str | None,
    quantity_name: str,
    notes: list[str],
) -> tuple[Floats, Mask]:
    """The quantities, a row each, with demand positive and returns negative, and the rows kept."""
    net = values[:, 0] if values.shape[1] == 1 else np.nansum(np.where(kept[:, None], values, 0), 1)
    returns = np.zeros(len(kept), dtype=bool)
    typed = False
    for k in _short(table, free):
        name, cancelled = table.names[k], _cancelled(table, k) & kept
        # Lines of the opposite sign reverse a sale that still stands in the file, so they stay.
        if cancelled.any() and not np.all(
            net[cancelled] * np.nansum(np.sign(net[kept & ~cancelled])) < 0
        ):
            notes.append(
                f"Left out rows that {name!r} marks as cancelled or void: {cancelled.sum():,} "
                f"({np.nansum(np.abs(net[cancelled])):,.10g} units)."
            )
            kept = kept & ~cancelled
        if _is_ledger(table, k):
            cells = table.column(k)
            kinds = np.array(list(map(kind_of, cells.values)))
            unknown = kept & ~cancelled & (kinds == "")[cells.codes]
            if unknown.any():
                if "demand" in kinds or not (sign or np.any(net < 0)):
                    raise _unknown_kind(table, k, int(unknown.argmax()))
                continue  # the signs tell what the codes do not
            other = kept & (kinds == "other")[cells.codes]
            if other.any():
                names = list(map(text_of, cells.take(other).values))
                notes.append(
                    f"Left out rows whose {name!r} is no demand ({_names.listed(names)}): "
                    f"{other.sum():,}. Choose others with --where."
                )
            kept, returns, typed = kept & ~other, returns | (kinds == "return")[cells.codes], True
    if not kept.any():
        raise ModelError(
            "history: every row is cancelled or is no demand; choose some with --where"
        )
    if sign is None and np.any(net < 0):
        sign = _sign_of_demand(net[kept & ~returns], quantity_name, typed)
    if sign == "negative":
        values = 0.0 - values
        notes.append("Demand is written with a minus sign, as in a ledger of stock movements.")
        if not typed and (receipts := kept & (net > 0)).any():
            notes.append(
                f"Left out positive rows, as receipts: {receipts.sum():,}. If they are the "
                "demand, give --sign positive."
            )
            kept = kept & ~receipts
    return np.where(returns[:, None], -np.abs(values), values) if returns.any() else values, kept


def _unknown_kind(table: Table, column: int, row: int) -> ModelError:
    name, cells = table.names[column], table.column(column)
    known = [text_of(cell) for cell in cells.values if kind_of(cell) == "demand"]
    return ModelError(
        f"history: row {table.row_number(row)}: cannot tell whether the {name!r} "
        f"{text_of(cells.cell(row))!r} is demand; of "
        f"{_names.listed(list(map(text_of, cells.values)))}, name each that is, as in "
        f'--where "{name}={known[0] if known else "VALUE"}" (where= in Python)'
    )


def _sign_of_demand(moves: Floats, name: str, typed: bool) -> str:
    out, into = -moves[moves < 0], moves[moves > 0]
    share = len(out) / max(len(out) + len(into), 1)
    if share >= _MOSTLY or (typed and share > 0.5):
        return "negative"
    # Receipts and issues about cancel out, where returns are a small part of sales. A sale that
    # is cancelled in full looks the same, so pairs of equal size are set aside.
    unpaired = out[~np.isin(out, into)]
    balanced = share > 1 / 4 and len(unpaired) > 2 and unpaired.sum() > into.sum() / 2
    if not typed and (share > 0.5 or balanced or (len(out) and _names.fits(name, _MOVEMENT))):
        raise ModelError(
            f"history: {len(out):,} quantities are negative and {len(into):,} positive, and either "
            "may be the demand; give --sign negative for a ledger of stock movements, or "
            "--sign positive for sales and returns (sign= in Python)"
        )
    return "positive"
