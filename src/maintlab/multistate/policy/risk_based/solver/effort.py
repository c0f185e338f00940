"""When to stop. Without a time limit, by the work done, so that the answer is the same on any machine."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

# Work is counted in multiplications, of which about this many take a second.
SECOND = 1e9


@dataclass(eq=False)
class Effort:
    """An allowance of `work`, or of `seconds` on the `clock`. `tell` hears the share of it that is used."""

    work: float = math.inf
    seconds: float = math.inf
    clock: Callable[[], float] = time.monotonic
    tell: Callable[[float], None] = lambda _: None
    whole: "Effort | None" = None
    spent: float = 0.0
    began: float = field(init=False)

    def __post_init__(self) -> None:
        self.began = self.clock()

    @property
    def used(self) -> float:
        return max(self.spent / self.work, (self.clock() - self.began) / self.seconds)

    @property
    def is_over(self) -> bool:
        return self.used >= 1

    def spend(self, work: float) -> None:
        self.spent += work
        self.tell(min(self.used, 1.0))
        if self.whole is not None:
            self.whole.spend(work)

    def part(self, share: float, most_work: float = math.inf) -> "Effort":
        """A share of what is left."""
        work, seconds = self.work - self.spent, self.seconds - (self.clock() - self.began)
        return Effort(min(max(share * work, 1.0), most_work), max(share * seconds, 1e-9), self.clock, whole=self)
