"""Only the person who started the workbench may use it, and only from its own page.

The token is in every address and never in a cookie, which the browser would also send to other ports of this machine.
"""

import hmac

from flask import Flask, Response, abort, request

_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(app: Flask, token: str, port: int) -> None:
    hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    @app.before_request
    def admit() -> None:
        # Another name for this address is how a web site would reach it, by rebinding its own.
        host = request.headers.get("Host", "").lower()
        if host not in hosts:
            abort(403, "The workbench answers only at the address that it printed.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "The workbench answers only its own page.")
        given = request.args.get("token", "") if request.path == "/" else request.path.split("/")[1]
        if not hmac.compare_digest(given.encode(), token.encode()):
            abort(401, "Open the whole address that the workbench printed, with its token.")

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response
