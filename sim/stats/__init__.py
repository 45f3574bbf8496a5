"""From raw totals to intervals: time scales, control variates, bounds and stopping. Private."""
