"""The commands that start from a history of demand: plan and backtest."""

import os
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from experiments.cli._options import Progress
from experiments.cli._output import Answer, Output
from experiments.cli._terminal import say

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_WHEN_SAVED = 20
_MOST_IN_A_REPORT = 10_000

History = Annotated[
    Path,
    Argument(
        metavar="HISTORY",
        help="A file of demand: text, a workbook or parquet, which may be zipped.",
        show_default=False,
    ),
]


def _amount(meaning: str) -> Any:
    return Option(metavar="AMOUNT", help=meaning, show_default=False)


def _column(meaning: str) -> Any:
    return Option(metavar="COLUMN", help=meaning)


@dataclass(frozen=True)
class Terms:
    """What the plan must meet."""

    lead_time: Annotated[str, _amount("In the history's periods; days for a transaction log.")]
    fill_rate: Annotated[
        float | None,
        Option(metavar="SHARE", help="The aim; 0.95 unless running out is given a cost."),
    ] = None
    order_cost: Annotated[str | None, _amount("Per order.")] = None
    holding_cost: Annotated[str | None, _amount("Per unit on hand and period.")] = None
    backorder_cost: Annotated[str | None, _amount("Per unit owed and period.")] = None
    shortage_cost: Annotated[str | None, _amount("Per unit not served at once.")] = None
    period: Annotated[
        str | None,
        Option(metavar="NAME", help="Plan by the day, week, month, quarter or year."),
    ] = None
    replan: Annotated[
        int | None,
        Option(metavar="N", help="Follow a forecast, and plan again every N periods; 0 for never."),
    ] = None
    whole_range: Annotated[
        bool, Option("--whole-range", help="Meet the fill rate over all items, not for each.")
    ] = False
    price: Annotated[str | None, _amount("The value of a unit of stock.")] = None
    forecasts: Annotated[
        Path | None, Option(metavar="FILE", help="Your own, with columns item, time and forecast.")
    ] = None
    item_table: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A table by item, for AMOUNTs to name columns of. Repeatable."),
    ] = None
    progress: Progress = None

    @property
    def files(self) -> list[Path]:
        return [*filter(None, [self.forecasts]), *(self.item_table or [])]

    def keywords(self) -> dict[str, Any]:
        given = asdict(self)
        costs = {
            name: amount
            for name in ("order", "holding", "backorder", "shortage")
            if (amount := given.pop(f"{name}_cost")) is not None
        }
        terminal = sys.stderr is not None and sys.stderr.isatty()
        shown = terminal if self.progress is None else self.progress
        return given | {"costs": costs or None, "progress": shown}


@dataclass(frozen=True)
class Today:
    """What it takes to say what to order now."""

    stock: Annotated[str | None, _amount("On hand now. Or a FILE, or FILE:COLUMN.")] = None
    on_order: Annotated[str | None, _amount("Still to be delivered. Or a FILE.")] = None
    backorders: Annotated[str | None, _amount("Owed to customers. Or a FILE.")] = None
    minimum: Annotated[str | None, _amount("The supplier's smallest order.")] = None
    multiple: Annotated[str | None, _amount("Orders are whole multiples of this.")] = None
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Plan on this day, from the rows before it.")
    ] = None

    @property
    def files(self) -> list[Path]:
        from experiments.history._item_tables import file_of

        named = (file_of(term) for term in (self.stock, self.on_order, self.backorders))
        return [path for path, _ in filter(None, named)]


@dataclass(frozen=True)
class Layout:
    """How to read the file, where that cannot be told from it."""

    item: Annotated[str | None, _column('The column of item codes, or several: "store,item".')] = (
        None
    )
    time: Annotated[str | None, _column("The column of dates or periods.")] = None
    quantity: Annotated[str | None, _column("The column of units, or 1 for a unit a row.")] = None
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")] = None
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="A workbook's sheet, or its number from 1.")
    ] = None
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Keep only such rows. Repeatable."),
    ] = None
    sign: Annotated[
        str | None, Option(metavar="WORD", help="The sign of demand: positive or negative.")
    ] = None
    blanks: Annotated[str | None, Option(metavar="zero", help="A blank means no demand.")] = None
    newest_first: Annotated[
        bool | None,
        Option("--newest-first/--oldest-first", help="The order of undated period columns."),
    ] = None

    def read(self, history: Path) -> "pd.DataFrame":
        from experiments.history import read_history
        from sim.model import ModelError

        wanted: dict[str, list[str]] = {}
        for condition in self.where or []:
            name, equals, value = condition.partition("=")
            if not equals:
                raise ModelError(f"should be like Status=Shipped, not {condition!r}", "where")
            wanted.setdefault(name, []).append(value)
        options: dict[str, Any] = asdict(self) | {"where": wanted}
        return read_history(history, **options)


def plan(
    history: History,
    terms: Terms,
    today: Today,
    layout: Layout,
    output: Output,
    orders: Annotated[
        Path | None, Option(metavar="FILE", help="Save what to order now, as .xlsx or .csv.")
    ] = None,
    save: Annotated[
        list[str] | None,
        Option(metavar="ITEM", help="Save this item as a scenario file. Repeatable."),
    ] = None,
    scenarios: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Where scenario files go. Without --save, saves every item."),
    ] = None,
) -> None:
    """Choose a policy for each item of a history, and say what to order.

    With costs the policy is the best min-max one, and without them a base-stock level. An AMOUNT
    is a number, a column's name, or a multiple such as "0.02 * price".

    \b
    Example:
      undershoot example generated_history > sales.csv
      undershoot plan sales.csv --lead-time 2 --fill-rate 0.95 --out plan.csv
      undershoot plan sales.csv --lead-time lead_time --save 00123
      undershoot plan sales.csv --lead-time 2 --stock 10 --orders orders.xlsx
    """
    import experiments
    from experiments.cli import _files
    from experiments.history._order_sheet import SHEET_ENDINGS, sheet_file
    from experiments.report._items import plan_summary
    from sim.model import ModelError

    for source in (history, *terms.files, *today.files):
        output.check(source)
        if orders:
            _files.check_target(orders, "orders", SHEET_ENDINGS, source)
    if orders and today.stock is None:
        raise ModelError("is needed with --orders, to say what to order now", "stock")
    if orders and output.out and os.path.realpath(orders) == os.path.realpath(output.out):
        raise ModelError("is the same file as --out", "orders")
    folder = scenarios or Path()
    if save or scenarios:
        _files.check_folder(
            next(p for p in (folder, *folder.parents) if os.path.exists(p)), "scenarios"
        )
    planned = experiments.plan(layout.read(history), **terms.keywords(), **asdict(today))
    if orders:
        _files.save(orders, sheet_file(planned, orders.suffix))
    if save or scenarios:
        _save_scenarios(planned, save, folder)
    answer = Answer(
        "plan",
        history.name,
        plan_summary(
            planned, _SHOWN_WHEN_SAVED if output.out or output.as_json or orders else None
        ),
        lambda: {"notes": planned.attrs["notes"], "items": planned.to_dict("records")},
        lambda: planned,
        lambda pictures: pictures.of_plan(planned),
        full_summary=lambda: plan_summary(planned, _MOST_IN_A_REPORT),
    )
    output.deliver(answer)


def _save_scenarios(planned: "pd.DataFrame", items: list[str] | None, folder: Path) -> None:
    from experiments.history import item_system, save_scenario
    from sim.model import ModelError

    if items:
        try:
            for item in items:
                item_system(planned, item)
        except ModelError as error:
            raise ModelError(error.problem, "save") from None
        for item in items:
            say(f"Saved {save_scenario(planned, item, folder)}")
        return
    modelled = planned[planned["model"] != ""]
    for place, item in enumerate(modelled["item"]):
        save_scenario(modelled.iloc[[place]], item, folder)
    say(f"Saved {len(modelled):,} scenario files in {folder}")


def backtest(
    history: History,
    terms: Terms,
    layout: Layout,
    output: Output,
    items: Annotated[bool, Option("--items", help="Print a row for each item too.")] = False,
) -> None:
    """Plan on two thirds of a history, and replay the rest.

    Shows the fill rate promised, the one reached and the stock held, beside the textbook rule. An
    AMOUNT is a number, a column's name, or a multiple such as "0.02 * price".

    \b
    Example:
      undershoot example generated_history > sales.csv
      undershoot backtest sales.csv --lead-time 2 --fill-rate 0.95
      undershoot backtest sales.csv --lead-time 2 --replan 1 --whole-range
    """
    import experiments
    from experiments.report._items import backtest_summary

    for source in (history, *terms.files):
        output.check(source)
    tested = experiments.backtest(layout.read(history), **terms.keywords())
    answer = Answer(
        "backtest",
        history.name,
        backtest_summary(tested, None if items else 0),
        lambda: {
            "notes": tested.notes,
            "summary": tested.summary.to_dict("index"),
            "items": tested.items.to_dict("records"),
            "curve": tested.curve.to_dict("records"),
        },
        lambda: tested.items,
        lambda pictures: pictures.of_backtest(tested),
        full_summary=lambda: backtest_summary(tested, _MOST_IN_A_REPORT),
    )
    output.deliver(answer)
