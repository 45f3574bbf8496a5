from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from experiments.cli._terminal import table_lines
from experiments.report._summary import Table

figures = st.floats(allow_nan=False).map(lambda x: f"{x:.8g} to {x:.3g}")


@given(
    st.lists(st.lists(figures, min_size=7, max_size=7), min_size=1, max_size=3),
    st.integers(20, 120),
)
def test_no_figure_is_cut_or_broken_at_any_width(rows, width):
    table = Table(["name", *"abcdefg"], [["a rather long name", *row] for row in rows])
    lines = table_lines(table, width)
    assert all(cell in "\n".join(lines) for row in rows for cell in row)
    assert max(map(len, lines)) <= max(width, 12 + 2 + 33)  # a name and the longest figure


def test_wide_characters_line_up():
    lines = table_lines(Table(["item", "level"], [["日本語", "1"], ["abc", "22"]]), 80)
    assert {cell_len(line) for line in lines} == {13}


def test_text_cannot_steer_the_terminal():
    lines = table_lines(Table(["item"], [["\x1b[2J\r\n[red]"]]), 80)
    assert lines[-1] == r"\x1b[2J\r\n[red]"


def test_only_verdicts_are_coloured():
    table = Table(["item", "verdict"], [["refuted", "refuted"]], words=["verdict"])
    assert table_lines(table, 80, coloured=True)[-1] == "refuted  \x1b[1;31mrefuted\x1b[0m"
