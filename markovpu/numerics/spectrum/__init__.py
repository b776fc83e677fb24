"""Eigenvalues, slow modes and long-run distributions. Private."""
