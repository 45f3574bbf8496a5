"""The published closed forms and heuristics, a module a method."""
