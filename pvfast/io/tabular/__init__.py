"""Find a table in any file, and bring its columns to our names and units."""
