"""The bundled scenarios, installed as `abm.bundled`."""
