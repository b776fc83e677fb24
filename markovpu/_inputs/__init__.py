"""Distributions and matrices as callers give them, checked and put in one form."""
