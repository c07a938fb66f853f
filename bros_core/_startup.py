"""Makes a process of our own start and end sooner. A library's caller is left alone."""

import atexit
import gc


def defer_full_collections() -> None:
    """Importing torch or the server makes a million lasting objects, and none is garbage.

    Python would search them all several times on the way, and again at exit: a quarter of the time.
    """
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 200)
    atexit.register(gc.freeze)
