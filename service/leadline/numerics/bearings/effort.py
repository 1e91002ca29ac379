"""The bound on one block's search. It counts steps by their size, not time, so that results repeat."""

MOST_MULTIPLICATIONS = 72 * 512**3  # complex ones: about 2.5 s of one core
UNFINISHED = (
    "the search reached its limit of steps: this is the best fit so far, and the next block refines it"
)


class Effort:
    def __init__(self) -> None:
        self._left: float = MOST_MULTIPLICATIONS
        self.ran_out = False

    def spend(self, multiplications: float) -> None:
        self._left -= multiplications

    def allows_more(self) -> bool:
        """Ask only for a step that is wanted, since a refusal marks the search as unfinished."""
        self.ran_out |= self._left <= 0
        return not self.ran_out
