"""Starts the workbench on this machine's loopback address."""

import logging
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import waitress

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.workbench.app import create_app
from maintlab.workbench.folder import UPLOAD_LIMIT, Folder
from maintlab.workbench.jobs import Jobs

USUAL_PORT = 8765


def serve(path: Path, port: int | None = None, *, browser: bool = True) -> None:
    """Print the address to open, and serve until interrupted."""
    folder, listener = Folder.at(path), _listen(port)
    port, token, jobs = listener.getsockname()[1], secrets.token_urlsafe(24), Jobs()
    # Requests queue whenever a slider moves quickly, which is no cause for a warning.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = waitress.create_server(
        create_app(folder, token, port, jobs), sockets=[listener], threads=8, max_request_body_size=UPLOAD_LIMIT + 1
    )
    address = f"http://127.0.0.1:{port}/?token={token}"
    print(address, flush=True)
    print(f"Open this address. Files are kept in {folder.root}. Stop with Ctrl-C.", file=sys.stderr, flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        server.run()
    finally:
        jobs.stop_all()


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        remedy = f"Choose another with {option('port')}, or leave that out"
        raise InputError(f"Port {port} cannot be used ({error.strerror})", remedy) from error
