"""The lessons, one module for each."""

from abm.game.lesson import Lesson
from abm.game.lessons.herding import Herding
from abm.game.lessons.imbalance import Imbalance
from abm.game.lessons.pricing import Pricing

LESSONS: dict[str, type[Lesson]] = {Herding.key: Herding, Pricing.key: Pricing, Imbalance.key: Imbalance}
