"""Figures over a grid of systems, with resumption."""
