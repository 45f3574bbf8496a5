"""The sources' tables and worked examples, recomputed by theory and by simulation.

Each source has a private module of its name, whose ``tables(bench)`` yields `Table` objects.
"""

from dataclasses import replace
from importlib import import_module

from experiments.papers._bench import Bench
from experiments.papers._tables import Reproduction, Row, Table
from sim.model import ModelError, suggestion
from sim.runs import check_seed

__all__ = ["PAPERS", "Reproduction", "Row", "Table", "reproduce"]

PAPERS = {
    "azoury2012": "Azoury, Miyaoka and Udayabhanu (2012): level crossing, no backorders",
    "azoury2018": "Azoury and Miyaoka (2018): backorders and an EOQ-like heuristic",
    "roundy2001": "Roundy and Samorodnitsky (2001): Lévy demand and the gamma process",
    "pdf_method": 'The chapter "The (s,S)-model": compound renewal demand and the PDF method',
    "boxma2022": "Boxma, Perry, Stadje and Zacks (2022): perishable stock in two regimes",
    "lost_sales": "Zipkin (2008), and Bijvank, Bhulai and Huh (2015): optima under lost sales",
    "perishables": "De Moor et al. (2022), and Hendrix et al. (2019): optima with a shelf life",
    "dual_sourcing": "Böttcher, Asikis and Fragkos (2023): optima with two suppliers",
}


def reproduce(
    name: str,
    *,
    seed: int | None = None,
    simulate: bool = True,
    quick: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
) -> Reproduction:
    """Set a source's printed figures beside ours, and mark each by its printed digits.

    Parameters
    ----------
    name : str
        A paper (azoury2012, azoury2018, roundy2001, pdf_method, boxma2022), a test bed of optimal
        policies (lost_sales, perishables, dual_sourcing), or "all".
    seed : int, optional
        A missing one is drawn and recorded.
    simulate : bool, default True
        False gives the theory alone. Each simulated interval holds at 99.9%.
    quick : bool, default False
        Shortens the simulations and thins out the large studies.
    workers, progress
        As in `sim.simulate`.

    Returns
    -------
    Reproduction

    Examples
    --------
    >>> figures = reproduce("azoury2018", simulate=False).to_frame()
    >>> figures.loc[figures.quantity == "worst error of the EOQ", ["printed", "mark"]].values[0]
    array(['13.7%', 'matching'], dtype=object)
    """
    names = [*PAPERS, "all"]
    if name not in names:
        raise ModelError(f"there is no paper {name!r}; {suggestion(name, names)}", "name")
    seed, tables = check_seed(seed), list[Table]()
    for paper in PAPERS if name == "all" else [name]:
        bench = Bench(paper, seed, simulate, quick, workers, progress)
        for table in import_module(f"{__name__}._{paper}").tables(bench):
            tables.append(replace(table, rows=tuple(table.rows), paper=paper))
    return Reproduction(name, tuple(tables), seed if simulate else None)
