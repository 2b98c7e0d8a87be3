"""The SQLite database: one writer, any number of readers."""
