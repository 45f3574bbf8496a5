"""Expected values from outside the project's code.

``cases.json`` was computed by independent code: a metric with ``stderr`` 0 comes from quadrature
and is good to about 1e-6 of its value, and the others are means over 60 million demands.
``published.json`` holds textbook results, each with its source.
"""

import json
from pathlib import Path


def _named(file):
    rows = json.loads((Path(__file__).parent / "data" / file).read_text())
    return {row["name"]: row for row in rows}


CASES = _named("cases.json")
PUBLISHED = _named("published.json")
