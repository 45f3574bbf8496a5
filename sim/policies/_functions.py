"""What a Python function depends on: its code, the values that it reads, and what it calls."""

import ast
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_EAGER = ("sum", "min", "max", "any", "all")
_LIBRARIES = {"numpy", "scipy", "numba", *sys.stdlib_module_names}  # which numba knows, or not


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def names_in(function: FunctionType) -> list[str]:
    """The globals and attributes that its code names."""
    return sorted({name for code in _codes(function.__code__) for name in code.co_names})


def plain_function(value: object) -> FunctionType | None:
    """The Python function of the user's or of ours that ``value`` is, or was jitted from."""
    value = getattr(value, "py_func", value) if callable(value) else value
    if isinstance(value, FunctionType) and not _from_library(value.__module__):
        return value
    return None


def own_module(value: object) -> ModuleType | None:
    return value if isinstance(value, ModuleType) and not _from_library(value.__name__) else None


def _from_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def captured(function: FunctionType) -> dict[str, Any]:
    """The values of its globals and of its enclosing variables, as they are now."""
    scope = function.__globals__
    found = {name: scope[name] for name in names_in(function) if name in scope}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def _reached(value: object, names: list[str], seen: set[int]) -> Iterator[object]:
    """``value``, and all that a function which names ``names`` can reach through it."""
    function, module = plain_function(value), own_module(value)
    if function and id(function) not in seen:
        seen.add(id(function))
        yield function
        for each in (*captured(function).values(), function.__defaults__):
            yield from _reached(each, names_in(function), seen)
    elif module and (key := hash((id(module), *names))) not in seen:
        seen.add(key)
        for name in names:
            if name in vars(module):
                yield from _reached(vars(module)[name], names, seen)
    elif isinstance(value, tuple):
        yield type(value), len(value)
        for each in value:
            yield from _reached(each, names, seen)
    else:
        yield function.__code__ if function else value


def names_read(function: Callable[..., Any]) -> frozenset[str]:
    """Every name, and every string, in the function and in those that it calls."""
    names: set[str] = set()
    for each in _reached(function, [], set()):
        if isinstance(each, FunctionType):
            for code in _codes(each.__code__):
                names.update(code.co_names, (c for c in code.co_consts if isinstance(c, str)))
    return frozenset(names)


def fingerprint(function: Callable[..., Any]) -> Hashable:
    """Equal for two functions only if they compile to the same code. numba freezes globals."""

    def mark(value: object) -> Hashable:
        if isinstance(value, FunctionType) and plain_function(value):
            return value.__code__
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, int | float | np.number):
            return f"{type(value)} {value!r}"
        return value if isinstance(value, Hashable) else id(value)

    return tuple(mark(each) for each in _reached(function, [], set()))


class _Lists(ast.NodeTransformer):
    def visit_Call(self, call: ast.Call) -> ast.AST:
        self.generic_visit(call)
        whole = isinstance(call.func, ast.Name) and call.func.id in _EAGER
        if whole and call.args and isinstance(lazy := call.args[0], ast.GeneratorExp):
            call.args[0] = ast.copy_location(ast.ListComp(lazy.elt, lazy.generators), lazy)
        return call


def without_generators(function: FunctionType) -> CodeType:
    """Its code with ``sum(x for ...)`` as ``sum([x for ...])``, which numba can compile.

    The code is left as it is where its source is not to be had, or has changed since.
    """
    code = function.__code__
    if not any(each.co_name == "<genexpr>" for each in _codes(code)):
        return code

    def compiled(tree: ast.Module) -> CodeType:
        module = compile(tree, code.co_filename, "exec", dont_inherit=True)
        return next(each for each in list(_codes(module))[2:] if each.co_name == code.co_name)

    def outline(whole: CodeType) -> list[object]:
        return [
            (each.co_names, [c for c in each.co_consts if isinstance(c, int | float)], _ops(each))
            for each in _codes(whole)
        ]

    try:
        lines, first = inspect.getsourcelines(code)
        body = textwrap.indent(textwrap.dedent("".join(lines)), " ")
        tree = ast.parse(f"def _({', '.join(code.co_freevars)}):\n{body}")
        ast.increment_lineno(tree, first - 2)
        if outline(compiled(tree)) != outline(code):
            return code
        return compiled(_Lists().visit(tree))
    except (OSError, TypeError, SyntaxError, StopIteration):
        return code


def _ops(code: CodeType) -> list[tuple[str, str]]:
    """Its operators and variables. Calls are left out, as imports change how they are compiled."""
    import dis

    kept = ("BINARY", "COMPARE", "UNARY", "STORE", "LOAD_FAST", "RETURN")
    steps = dis.get_instructions(code)
    return [(step.opname, step.argrepr) for step in steps if step.opname.startswith(kept)]
