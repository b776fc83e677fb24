"""First passage with one equation for every state. Private."""
