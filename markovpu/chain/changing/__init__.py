"""The methods behind the answers for a population that changes."""
