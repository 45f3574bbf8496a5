"""The general solver behind `analytic.evaluate`, `distribution` and `optimize`."""
