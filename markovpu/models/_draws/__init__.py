"""Random deaths and births, for `simulate`."""
