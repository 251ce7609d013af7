"""YAML and tables to a checked Problem."""
