"""Machine code that raises where numba would wrap a whole number round, past 64 bits.

The built-in rules are spared the checks, as their whole numbers are indices and counts. So is the
rounding of a float: a check there stops the loop over many policies from using vectors, which makes
a search four times as slow.
"""

import operator
from typing import Any

from numba import types
from numba.core import compiler_machinery, lowering, typed_passes

_CHECKED = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}


class _Checking(lowering.Lower):  # type: ignore[misc]
    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        if self._is_checked(expression):
            builder = self.builder
            left, right = (self._whole(each) for each in (expression.lhs, expression.rhs))
            if operation in _CHECKED:
                both = getattr(builder, _CHECKED[operation])(left, right)
                self._raise_if(builder.extract_value(both, 1))
            if operation in (operator.lshift, operator.rshift):
                self._raise_if(builder.icmp_unsigned(">", right, right.type(63)))
            if operation is operator.lshift:
                back = builder.ashr(builder.shl(left, right), right)
                self._raise_if(builder.icmp_signed("!=", back, left))
        return super().lower_binop(kind, expression, operation)

    def _is_checked(self, expression: Any) -> bool:
        signature = self.fndesc.calltypes[expression]
        return (
            signature.return_type == types.int64
            and all(isinstance(each, types.Integer | types.Boolean) for each in signature.args)
            and not self.fndesc.modname.startswith("sim.")
        )

    def _whole(self, variable: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), types.int64)

    def _raise_if(self, condition: Any) -> None:
        with self.builder.if_then(condition, likely=False):
            self.call_conv.return_user_exc(self.builder, OverflowError, ("past 64 bits",))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class CheckedLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "undershoot_checked_lowering"
    lowering_class = _Checking
