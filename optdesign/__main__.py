"""The process behind the `optdesign` command."""

import atexit
import gc


def run() -> None:
    # Imports make many objects and free almost none, so collecting often during them, or at exit, wastes time.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    from optdesign.cli import main

    main()


if __name__ == "__main__":
    run()
