"""The general compiled engine: any policy, demand, suppliers and stock rules at one site."""
