import time

# Generous, because it only bounds how long a failing test hangs.
DEADLINE_SECONDS = 120


def eventually(condition, explain=str):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"The condition never held.\n{explain()}"
        time.sleep(0.05)
    return value
