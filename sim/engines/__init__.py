"""What the stock does along a path. Private: users choose an engine by name."""
