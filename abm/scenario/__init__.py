"""The whole validated scenario: its schema, its YAML files, overrides, and its input series."""
