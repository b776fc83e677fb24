"""Eigenvalues, slow modes and long-run laws. Private."""
