"""Steps between population sizes, and first passage through steps that differ."""
