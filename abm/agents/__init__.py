"""The actors: households, the CES operator, the aggregator, the DSO, the energy community and users' own.

Each one's `agent.py` has its working day, in the method `live`. `neighbourhood.py` puts a scenario's actors together.
Users' code can reach any agent, so whatever holds data on the future is kept under a name with an underscore.
"""

from abm.agents.household import peak_shaving  # noqa: F401 (registers its strategies)
