"""The command line: argument parsing and printing, nothing else."""

import atexit
import gc
import io
import os
import sys

from maintlab.core.errors import InputError


def main() -> None:
    """Run a command. Exit status: 0 done, 2 bad input, 3 no policy meets the limits, 130 interrupted."""
    # Our matrices are small and our own threads fill the cores; idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage; the usual collections would be a large part of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    from maintlab.cli.app import app
    from maintlab.cli.common import tell

    try:
        app(prog_name="maintlab")
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
