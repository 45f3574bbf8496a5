"""From a history to a policy for each item, and to today's orders."""

import pandas as pd

from experiments.history._demand import demand_of
from experiments.history._follow import Follower
from experiments.history._forecast_plan import forecast_rows
from experiments.history._item_tables import Balance, ItemFigures, ItemTables
from experiments.history._orders import position_of, with_orders
from experiments.history._periods import History, rows_of
from experiments.history._plan_table import plan_table
from experiments.history._progress import Progress, reporter
from experiments.history._steady_plan import steady_rows
from experiments.history._terms import CostTerms, terms_of


def plan(
    history: History,
    *,
    lead_time: float | str,
    fill_rate: float | None = None,
    costs: CostTerms | None = None,
    period: str | None = None,
    progress: Progress = False,
    replan: int | None = None,
    whole_range: bool = False,
    price: float | str | None = None,
    forecasts: History | None = None,
    item_table: ItemTables = None,
    as_of: object = None,
    stock: Balance | None = None,
    on_order: Balance | None = None,
    backorders: Balance | None = None,
    minimum: float | str | None = None,
    multiple: float | str | None = None,
) -> pd.DataFrame:
    """Choose a policy for each item of a history, and say what to order now.

    Stock is reviewed once a period, and unmet demand is backordered. The lead time, each cost, the
    price and the buyer's figures are a number, a column's name, or a multiple of a column such as
    ``"0.02 * price"``.

    Parameters
    ----------
    history : path or pandas.DataFrame
        A file that `read_history` opens, or a table with the columns `item`, `time` and `quantity`.
    lead_time : float or str
        In periods.
    fill_rate : float, optional
        The target. It is 0.95 if left out, unless running out has a cost.
    costs : sim.Costs or mapping, optional
        With costs an item gets a min-max policy, and without them a base-stock level.
    period : {"day", "week", "month", "quarter", "year"}, optional
        Longer periods than the history's own, which are days for a transaction log.
    progress : bool or callable
        True for a bar, or a function that is called with (done, total).
    replan : int, optional
        The periods until you plan again. The levels then follow a forecast of those periods and
        the lead time. 0 gives levels for the long run, from a model of steady demand. The default
        is 1 with `stock`, `forecasts` or `whole_range`, and otherwise 0.
    whole_range : bool
        Meet the fill rate over all units demanded, with the least stock, and not item by item.
    price : float or str, optional
        The value of a unit. `whole_range` then spends the least value of stock.
    forecasts : path or pandas.DataFrame, optional
        Your own forecasts, with the columns `item`, `time` and `forecast`, and optionally `sd` and
        `cutoff`, the last period that a forecast had seen.
    item_table : path, pandas.DataFrame or a list of them, optional
        Further tables with an item column, whose columns the other options may name.
    as_of : date or number, optional
        Plan at the start of this period, from the rows before it. The default follows the last.
    stock, on_order, backorders : float, str, path or pandas.DataFrame, optional
        Units on hand, on their way and owed. Each may also be a table of its own, whose rows are
        added up by item. With `stock` the plan has a column `order`; see `order_sheet`.
    minimum, multiple : float or str, optional
        An order is raised to the supplier's minimum, and then to a whole multiple.

    Returns
    -------
    pandas.DataFrame
        A row an item, with its `status`, `reorder_point` and `order_up_to`, and the predicted
        `fill_rate`, `on_hand` and `cost`, which allow for estimation error. docs/histories.md lists
        all the columns. ``.attrs["notes"]`` says what was done with the data.

    Examples
    --------
    >>> planned = plan("examples/generated_history.csv", lead_time=2, fill_rate=0.95, replan=1)
    >>> bool((planned["fill_rate"].dropna() >= 0.95).all())
    True
    """
    notes: list[str] = []
    rows = rows_of(history, period, notes, as_of)
    figures = ItemFigures(rows, rows.periods, item_table, notes)
    position = position_of(
        figures,
        stock=stock,
        on_order=on_order,
        backorders=backorders,
        minimum=minimum,
        multiple=multiple,
    )
    if replan is None:
        replan = int(position is not None or bool(whole_range) or forecasts is not None)
    terms = terms_of(
        figures,
        lead_time,
        fill_rate,
        costs,
        replan=replan,
        whole_range=whole_range,
        price=price,
        forecasts=forecasts,
    )
    figures.note_unused()
    demand = demand_of(rows, 0, rows.periods, notes)
    steps = rows.periods if terms.replan else len(rows.items)
    with reporter(progress, steps) as report:
        report(0)
        if terms.replan:
            advice = Follower(rows, terms).advice(rows.periods, report)
            found = forecast_rows(advice, demand, rows.period, terms)
            start = str(rows.clock.start_of(rows.periods)).removesuffix(" 00:00:00")
            length = f"{terms.replan:,} {rows.period}{'s' * (terms.replan > 1)}"
            notes.append(f"The levels follow a forecast, and hold for {length} from {start}.")
        else:
            found = steady_rows(demand, rows.period, terms, notes, report)
        report(steps)
    planned = plan_table(found, demand, rows.items, terms, notes)
    if position is not None:
        planned = with_orders(planned, position, terms.price, notes)
    planned.attrs["notes"] = notes
    return planned
