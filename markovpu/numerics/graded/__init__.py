"""First passage with equations at a few hundred states. Private."""
