"""Parameters as people write them, on the command line or in a table, and the model they name."""
