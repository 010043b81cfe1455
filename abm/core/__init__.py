"""What every other package stands on: errors, the base of all settings, random streams and registries."""
