"""From raw totals to intervals: time scales, estimates, the steady-state check and stopping."""
