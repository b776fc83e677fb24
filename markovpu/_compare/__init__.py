"""Several solvers side by side: `compare` and the checks of ``markovpu verify``."""
