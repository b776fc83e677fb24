"""Answers with an entry for each count at any N, from a few thousand nodes in a window."""
