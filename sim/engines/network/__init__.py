"""The two engines for networks. `_simpy` is the readable model, and `_engine` runs the kernel."""
