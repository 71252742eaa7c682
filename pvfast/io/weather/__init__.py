"""Weather tables, from loggers and from weather services."""
