"""The library's advice, with flags and commands in place of keywords and calls."""

import re
import shlex

_PHRASES = {
    "(resume=True)": "(--resume)",
    "(resume=False)": "(--restart)",
    "(out)": "(--out)",
    "with warmup=0": "with --warmup 0",
    'over="reorder_point"': "--over reorder_point",
    "`over`": "--over",
    "sim.simulate(system)": "undershoot simulate",
    "sim.stock_distribution(system)": "undershoot simulate --plot FILE",
    "experiments.search(system)": "undershoot optimize",
    "experiments.search, or ": "",
    "with experiments.search": "with undershoot optimize",
    "analytic.solve": "undershoot solve",
}
# Where one starts a message, it is a field's name; and only `solve` has a flag for max_states.
_KEYWORDS = re.compile(
    r"(?<=[ (])(max_demands|max_seconds|absolute_precision|max_states(?=\)))\b(?!:)|\b(over)=(?!\S)"
)
_WIDTH = re.compile(r'absolute_precision=\{"(.*?)": ([^{}]*)\}')


def as_typed(message: str) -> str:
    """The message as one who types commands needs it.

    >>> as_typed("Allow it more (max_demands, max_seconds), or let fewer move with over=")
    'Allow it more (--max-demands, --max-seconds), or let fewer move with --over'
    """
    for phrase, typed in _PHRASES.items():
        message = message.replace(phrase, typed)
    message = _WIDTH.sub(lambda m: f"--absolute-precision {shlex.quote(f'{m[1]}={m[2]}')}", message)
    return _KEYWORDS.sub(lambda match: "--" + (match[1] or match[2]).replace("_", "-"), message)
