"""What people do with simulation and theory together."""
