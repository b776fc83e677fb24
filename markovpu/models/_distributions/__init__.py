"""Distributions of the number replaced in a step, and of lifetimes."""
