"""The config file: a module for each group of tables."""
