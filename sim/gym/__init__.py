"""A system under periodic review as a Gymnasium environment. It needs the ``gym`` extra."""

try:
    import gymnasium as _gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "sim.gym needs Gymnasium: pip install gymnasium", name="gymnasium"
    ) from error

from sim.gym._environments import InventoryEnv, VectorInventoryEnv

__all__ = ["InventoryEnv", "VectorInventoryEnv"]

_gymnasium.register(
    "undershoot/Inventory-v0",
    entry_point="sim.gym:InventoryEnv",
    vector_entry_point="sim.gym:VectorInventoryEnv",
)
