"""A cap on reasoning, counted in steps so that it falls alike on every machine."""


class OverBudget(Exception):
    """Whoever set the budget catches this; it never reaches a user."""


class Budget:
    def __init__(self, steps: int) -> None:
        self.left = steps

    def spend(self, steps: int = 1) -> None:
        self.left -= steps
        if self.left < 0:
            raise OverBudget
