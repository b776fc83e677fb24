"""Powers of the transition matrix: laws and curves in time. Private."""
