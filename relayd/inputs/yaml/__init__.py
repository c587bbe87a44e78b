"""YAML files as typed values."""
