def finished(making):
    """The plan that a planner's generator returns."""
    while True:
        try:
            next(making)
        except StopIteration as made:
            return made.value
