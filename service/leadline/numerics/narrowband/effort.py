"""The bound on the work in one block. It counts steps by their size, not time, so that results repeat."""

MOST_MULTIPLICATIONS = 72 * 512**3  # complex ones: about 2.5 s of one core
MOST_MOVES = 150  # enough to find the most waves from cold, and a bound on any cycle
UNFINISHED = "the work on this block reached its limit of steps: this is the best fit so far"


class Effort:
    def __init__(self) -> None:
        self._left: float = MOST_MULTIPLICATIONS
        self._moves_left = MOST_MOVES
        self.ran_out = False

    def spend(self, multiplications: float) -> None:
        self._left -= multiplications

    def allows_more(self) -> bool:
        """A refusal marks the block as unfinished."""
        self.ran_out |= self._left <= 0
        return not self.ran_out

    def allows_move(self) -> bool:
        self._moves_left -= 1
        self.ran_out |= self._moves_left < 0
        return self.allows_more()

    def buys(self, multiplications: float) -> bool:
        """Spend this much on a wanted step, if that much is left."""
        if is_left := multiplications <= self._left:
            self.spend(multiplications)
        self.ran_out |= not is_left
        return is_left
