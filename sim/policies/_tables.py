"""Whatever a user may give for a policy, turned into one."""

import dataclasses
import reprlib
from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainValidator

from sim.model._description import from_table, word
from sim.model._errors import ModelError, suggestion
from sim.policies._interface import BUILT_IN, CustomPolicy, Policy, Rule, check_settings
from sim.policies._own import OWN


def as_policy(policy: object) -> Policy:
    if isinstance(policy, CustomPolicy):
        check_settings(policy)
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Rule):
        raise ModelError(f"should be called with its parameters, as in {policy.__name__}(...)")
    if callable(policy) or callable(getattr(policy, "order", None)):
        raise ModelError(
            f"should be an instance of a sim.CustomPolicy, not {reprlib.repr(policy)}; "
            "for a function, put @sim.policy above it and call it with its parameters"
        )
    table = policy if isinstance(policy, Mapping) else {}
    kind = next((word(value) for key, value in table.items() if word(key) == "kind"), None)
    if kind is None or kind in BUILT_IN:
        return from_table(policy, BUILT_IN.values())
    if kind not in OWN:
        advice = "A policy of your own is known once its file is imported (--import rules.py)"
        known = suggestion(kind, [*BUILT_IN, *OWN])
        raise ModelError(f"'{kind}' is unknown; {known}{'.' * (known[-1] != '?')} {advice}", "kind")
    # A function's own names keep their case: it may have both s and S.
    names = {field.name for field in dataclasses.fields(OWN[kind])}
    given = {key if key in names else word(key): value for key, value in table.items()}
    del given["kind"]
    return OWN[kind](**given)


AnyPolicy = Annotated[Policy, PlainValidator(as_policy)]
