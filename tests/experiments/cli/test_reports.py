"""--plot and --report."""

import base64
from html.parser import HTMLParser
from importlib.metadata import version
from pathlib import Path

import pytest

import sim
from experiments import plots


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], {}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)

    @property
    def images(self):
        return [
            base64.b64decode(link.partition(",")[2]) for link in self.links if "image" in link[:12]
        ]


def test_a_report_holds_the_whole_run(undershoot):
    run = undershoot("simulate shop.toml --seed 77 --max-demands 2e4 --report run.html")
    page = Page("run.html")
    assert all(link.startswith("data:") for link in page.links)
    assert "script" not in page.tags
    assert [image[:4] for image in page.images] == [b"\x89PNG"] * 3
    assert page.texts["td"][:4] == ["cost", *run.row("cost")]
    assert page.texts["dd"][:2] == [f"undershoot {version('undershoot')}", "77"]
    assert "before the precision was reached" in page.texts["b"][1]
    Path("again.toml").write_text(page.texts["pre"][0])
    assert sim.load("again.toml") == sim.load("shop.toml")


@pytest.mark.parametrize(
    ("line", "pictures", "cell"),
    [
        ("exact spare_parts.toml", 1, "fill_rate"),
        ("validate eoq.toml", 2, "confirmed"),
        ("optimize fixed_quantity.toml", 2, "Zheng"),
        ("compare eoq.toml --policy '<script>$^$=0,50'", 1, "<script>$^$"),
        ("sweep eoq.toml --vary costs.order=100,300", 1, "300"),
        ("reproduce azoury2018 --no-simulate", 1, "matching"),
        ("backtest sales.csv --lead-time 2", 2, "00123"),
    ],
)
def test_each_command_reports(undershoot, line, pictures, cell):
    undershoot(f"{line} --report run.html")
    page = Page("run.html")
    assert len(page.images) == pictures
    assert cell in page.texts["td"]
    assert "script" not in page.tags


@pytest.mark.parametrize(
    ("name", "mark"), [("a.png", b"PNG"), ("a.SVG", b"xml"), ("a.pdf", b"PDF")]
)
def test_plot_follows_the_files_ending(undershoot, name, mark):
    undershoot(f"exact shop.toml --plot {name}")
    assert mark in Path(name).read_bytes()[:6]


def test_a_picture_that_cannot_be_drawn_loses_nothing_else(undershoot, monkeypatch):
    def refuse(*_, **__):
        raise sim.ModelError("too many events")

    monkeypatch.setattr(plots, "sample_path", refuse)
    run = undershoot("simulate eoq.toml --report run.html --plot run.png")
    page = Page("run.html")
    assert len(page.images) == 2
    assert "too many events" in page.texts["b"][1]
    assert "too many events" in run.err
    assert Path("run.png").stat().st_size


def test_a_report_counts_short_deliveries_and_outages(undershoot):
    supplier = sim.Supplier(delivered=0.75, up=7.5, down=2.5)
    system = sim.System(sim.PerPeriod(3), sim.ConstantOrder(4), suppliers=[supplier])
    sim.save(system, "short.toml")
    undershoot("simulate short.toml --warmup 0 --horizon 19 --report run.html")
    cells = Page("run.html").texts["td"]
    tally = cells[cells.index("suppliers[0]") + 1 :]
    # It is down from 7.5 to 10 and from 17.5, so three of the 19 reviews order nothing.
    assert tally[:6] == ["16", "64", "16", "16", "2", "4"]
