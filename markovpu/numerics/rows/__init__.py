"""The rows of a chain, and the one interface through which every method takes them. Private."""
