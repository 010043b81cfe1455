"""The rules by which the distribution system operator (DSO) keeps its network from being overloaded.

Start at `base.py`. Each built-in rule has one module: `limit`, `dynamic_price`, `dimming`, `flex_market` and
`envelopes`. The other modules are what they share:

- `questions`: what a rule may ask the actors, and `limits`: the network's limits as linear constraints;
- `coordination` and `mixing`: the search for prices that keep those limits;
- `flex_offers` and `bidders`: what sellers offer, and the prices that they name;
- `dividing`, `filling` and `network_guard`: sharing out scarce capacity, and holding devices back to it.
"""

from abm.mechanisms import limit, dynamic_price, dimming, flex_market, envelopes  # noqa: F401, I001 (they register, in order)
