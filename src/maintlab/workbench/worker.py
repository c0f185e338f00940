"""Runs one task in the workbench's folder: python -m maintlab.workbench.worker TASK FILE"""

import json
import os
import signal
import sys
import threading
from pathlib import Path

from maintlab.core.confinement import confined_to
from maintlab.core.errors import InputError
from maintlab.core.wording import naming_flags
from maintlab.search import showing_progress
from maintlab.workbench.folder import Folder
from maintlab.workbench.tasks import TASKS
from maintlab.workbench.troubles import OUR_FAULT, trouble_of


def main(task: str, name: str) -> None:
    channel, sys.stdout = sys.stdout, sys.stderr
    # Ctrl-C in the terminal is for the server, whose end is ours too.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, daemon=True).start()

    def say(**changes: object) -> None:
        channel.write(json.dumps(changes) + "\n")
        channel.flush()

    def advance(label: str, done: int = 0, total: int = 0) -> None:
        say(label=label[:1].upper() + label[1:], done=done, total=total if done < total else 0)

    folder = Folder(Path.cwd().resolve())
    try:
        with confined_to(folder.root), naming_flags(), showing_progress(advance):
            file, step = TASKS[task](folder.file(name), advance)
    except InputError as error:
        say(state="failed", fault=trouble_of(error))
    except Exception:
        say(state="failed", fault={"message": OUR_FAULT})
        raise
    else:
        say(state="done", file=file, step=step)


def _end_with_the_server() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
