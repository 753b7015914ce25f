"""How many walks may start, given how full the fullest rank is."""

from mpippr.walk.plan import Plan


class Throttle:
    """All ranks see the same loads, so all their throttles agree."""

    def __init__(self, plan: Plan, alpha: float) -> None:
        self._plan, self._patience = plan, int(20 / alpha)
        self._rate = plan.quota
        self._calm = 0  # supersteps since any rank was more than an eighth full
        self._held_back = False

    @property
    def quota(self) -> int:
        """New walks for a rank in the next superstep."""
        return 0 if self._held_back else self._rate

    @property
    def gamma(self) -> int:
        """New walks for a source in the next superstep."""
        return min(self._plan.gamma, self.quota)

    def observe(self, load: int) -> None:
        """Take note of the most records that any rank has just received."""
        self._held_back = 2 * load > self._plan.capacity
        self._calm = 0 if 8 * load > self._plan.capacity else self._calm + 1
        if self._calm > self._patience:
            self._rate, self._calm = min(2 * self._rate, self._plan.quota), 0

    def back_off(self) -> None:
        """A buffer overflowed."""
        self._rate, self._calm = max(1, self._rate // 2), 0
        self._patience *= 2
