"""Control variates that follow the stock, for classic systems."""
