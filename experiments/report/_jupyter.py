"""The summary of each kind of result, as a fragment of HTML."""

from collections.abc import Callable
from typing import Any

from experiments._comparison._compare import Comparison
from experiments._search._search import Search
from experiments._validation._stock_law import DistributionCheck
from experiments._validation._validate import Validation
from experiments.history import Backtest
from experiments.report._items import backtest_summary
from experiments.report._metrics import distribution_summary, validation_summary
from experiments.report._page import fragment
from experiments.report._policies import comparison_summary, search_summary
from experiments.report._summary import Summary

_SUMMARIES: dict[type, Callable[[Any], Summary]] = {
    Backtest: backtest_summary,
    Comparison: comparison_summary,
    DistributionCheck: distribution_summary,
    Search: search_summary,
    Validation: validation_summary,
}


def html(result: object) -> str:
    summary = next(each for kind, each in _SUMMARIES.items() if isinstance(result, kind))
    return fragment(summary(result))
