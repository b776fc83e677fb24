"""Powers of the transition matrix: distributions, curves and quantiles in time. Private."""
