"""Files and tables: reading what people saved, and writing results."""
