"""A numba pipeline under which a rule means what it means in Python, or does not compile.

Left to itself, numba takes ``2 ** -1`` for 0, reads a variable that was never set as 0, wraps a
large whole number round, and lets ``math.sqrt(-1)`` be a NaN that ``max(0, ...)`` then hides. Each
would be a wrong number in silence.
"""

import math
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, errors, ir, ir_utils
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import overload, register_jitable

from sim.policies._overflow import CheckedLowering

_Function = Callable[..., Any]
_overload: Callable[..., Callable[[_Function], _Function]] = overload
_jitable: Callable[[_Function], _Function] = register_jitable
_RAISING = (
    *(math.sqrt, math.log, math.log2, math.log10, math.log1p, math.exp, math.expm1, math.pow),
    *(math.asin, math.acos, math.acosh, math.atanh, math.gamma, math.lgamma),
)


def _raising(function: _Function) -> _Function:
    @_jitable
    def raising(*values: Any) -> Any:
        result = function(*values)
        if not math.isfinite(result) and math.isfinite(values[0]):
            raise ValueError("math domain error")
        return result

    return raising


def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


_real_power = _raising(operator.pow)


@_jitable
def _whole_power(base: int, exponent: int) -> Any:
    if abs(float(base)) ** exponent >= 2.0**63:
        raise OverflowError("past 64 bits")
    return base**exponent


@_overload(_power, prefer_literal=True)
def _power_by_type(base, exponent):  # type: ignore[no-untyped-def]
    scalars = all(isinstance(each, types.Number | types.Boolean) for each in (base, exponent))
    natural = isinstance(exponent, types.IntegerLiteral) and exponent.literal_value >= 0
    if natural and isinstance(base, types.Integer):
        return lambda base, exponent: _whole_power(base, exponent)
    if natural or not scalars:
        return lambda base, exponent: base**exponent
    return lambda base, exponent: _real_power(1.0 * base, exponent)


def _power_in_place(base: Any, exponent: Any) -> Any:
    base **= exponent
    return base


@_overload(_power_in_place, prefer_literal=True)
def _power_in_place_by_type(base, exponent):  # type: ignore[no-untyped-def]
    if isinstance(base, types.Array):
        return lambda base, exponent: np.power(base, exponent, base)
    return lambda base, exponent: _power(base, exponent)


def _clip(value: Any, low: Any, high: Any) -> Any:
    """numba's own takes no single number."""
    return np.minimum(np.maximum(value, low), high)


def _any(values: Any) -> bool:
    return len([True for value in values if value]) > 0


def _all(values: Any) -> bool:
    return len([True for value in values if not value]) == 0


_POWERS = {operator.pow: _power, operator.ipow: _power_in_place}
_STAND_INS = {
    **{id(function): _raising(function) for function in _RAISING},
    **{id(old): _jitable(new) for old, new in ((np.clip, _clip), (any, _any), (all, _all))},
    id(pow): _power,
}


def _named(function: Any, value: Any) -> object:
    """The object that a global, or an attribute of a module, stands for."""
    if isinstance(value, ir.Global | ir.FreeVar):
        return value.value
    if isinstance(value, ir.Expr) and value.op == "getattr":
        owner = _named(function, ir_utils.guard(ir_utils.get_definition, function, value.value))
        return vars(owner).get(value.attr) if isinstance(owner, ModuleType) else None
    return None


def _rewritten(function: Any, block: Any) -> list[Any]:
    body = []
    for statement in block.body:
        if isinstance(statement, ir.Assign):
            value, place = statement.value, statement.loc
            if stand_in := _STAND_INS.get(id(_named(function, value))):
                statement.value = ir.Global(stand_in.__name__, stand_in, place)
            elif isinstance(value, ir.Expr) and value.op.endswith("binop") and value.fn in _POWERS:
                power = block.scope.make_temp(place)
                body.append(ir.Assign(ir.Global("pow", _POWERS[value.fn], place), power, place))
                statement.value = ir.Expr.call(power, (value.lhs, value.rhs), (), place)
        body.append(statement)
    return body


def _refuse_unset(function: Any) -> None:
    """Refuse a variable that some way through the function reads before it sets it."""
    written = set(function.func_id.code.co_varnames)
    entry = min(function.blocks)
    unset_at, waiting = {entry: written}, [entry]
    while waiting:
        block = function.blocks[label := waiting.pop()]
        unset = set(unset_at[label])
        for statement in block.body:
            target = statement.target if isinstance(statement, ir.Assign) else None
            read = {each.name for each in statement.list_vars() if each is not target}
            for name in () if _sets_aside(statement) else unset & read:
                problem = f"'{name}' may be read before it is set; give it a value first"
                raise errors.UnsupportedError(problem, loc=statement.loc)
            unset -= {target and target.unversioned_name}
        for following in block.terminator.get_targets():
            if following not in unset_at or not unset <= unset_at[following]:
                unset_at[following] = unset | unset_at.get(following, set())
                waiting.append(following)


def _sets_aside(statement: Any) -> bool:
    """From Python 3.12 on, a comprehension first keeps any old value of its variable."""
    copies = isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Var)
    return copies and statement.target.is_temp and not statement.target.name.startswith("$phi")


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _AsInPython(compiler_machinery.FunctionPass):  # type: ignore[misc]
    _name = "undershoot_as_in_python"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        _refuse_unset(function)
        function._definitions = ir_utils.build_definitions(function.blocks)
        for block in function.blocks.values():
            block.body = _rewritten(function, block)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


class Faithful(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AsInPython, InlineClosureLikes)
        passes.passes = [
            (CheckedLowering if kind is NativeLowering else kind, job)
            for kind, job in passes.passes
        ]
        passes.finalize()
        return [passes]
