# Run it with: abm run examples/cvar-trader.yaml --plugin examples/cvar_trader.py
extends: demo
name: cvar-trader
description: The synthetic demo street without its community battery, and with a risk-averse trader.
ces: null
aggregator: {trader: cvar, options: {aversion: 1.0, tail: 0.1}}
