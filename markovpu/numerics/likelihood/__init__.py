"""The chance of samples that were taken at several times. Private."""
