"""The published studies, each one command."""
