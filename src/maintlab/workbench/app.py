"""The addresses that the page calls. Each is a function of `screens`, whose arguments come from the request."""

import dataclasses
import inspect
import json
import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

from flask import Flask, Response, abort, request, send_file
from plotly.offline import get_plotlyjs
from pydantic import BaseModel, ValidationError, create_model
from werkzeug.exceptions import HTTPException

from maintlab.core.confinement import confined_to
from maintlab.core.errors import InputError
from maintlab.core.options import one_of
from maintlab.core.results import plain
from maintlab.workbench.folder import UPLOAD_LIMIT, File, Folder
from maintlab.workbench.guards import guard
from maintlab.workbench.jobs import Jobs
from maintlab.workbench.results.answers import download
from maintlab.workbench.screens import answer, data, fleet, form, home, scenarios, what_if
from maintlab.workbench.tasks import TASKS
from maintlab.workbench.troubles import OUR_FAULT, trouble_of

# These take the open file. The changes are saved one at a time.
_VIEWS: dict[str, Callable[..., object]] = {
    "GET data": data.show,
    "GET form": form.show,
    "GET answer": answer.show,
    "GET what-if": what_if.show,
    "POST trial": what_if.trial,
    "POST front": what_if.front,
    "POST budget": what_if.budget,
    "GET fleet": fleet.show,
    "POST rows": fleet.rows,
    "GET asset": fleet.asset,
}
_CHANGES: dict[str, Callable[..., None]] = {
    "data": data.change,
    "form": form.change,
    "adopt": what_if.adopt,
    "pin": scenarios.pin,
    "unpin": scenarios.unpin,
    "decide": fleet.decide,
}


def create_app(folder: Folder, token: str, port: int, jobs: Jobs) -> Flask:
    app = Flask(__name__, static_url_path=f"/{token}/static")
    app.config["MAX_CONTENT_LENGTH"] = UPLOAD_LIMIT
    guard(app, token, port)
    api = _Api(folder, jobs)
    index = files(__package__).joinpath("static/index.html").read_text(encoding="utf-8").replace("TOKEN", token)
    app.add_url_rule("/", "index", lambda: index)
    app.add_url_rule(f"/{token}/plotly.js", "plotly", _plotly)
    app.add_url_rule(f"/{token}/download", "download", api.download)
    app.add_url_rule(f"/{token}/api/<name>", "api", api.respond, methods=["GET", "POST"])
    # The page asked a fair question and gets an answer; a browser would log any other status as an error.
    app.register_error_handler(InputError, lambda error: _json({"trouble": trouble_of(error)}))
    app.register_error_handler(HTTPException, _refusal)
    return app


@dataclasses.dataclass
class _Api:
    folder: Folder
    jobs: Jobs
    saving: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    def respond(self, name: str) -> Response:
        with confined_to(self.folder.root):
            return _json(self._content(f"{request.method} {name}"))

    def download(self) -> Response:
        with confined_to(self.folder.root):
            path, name = download(self.folder.file(request.args["file"]), request.args["name"])
        return send_file(path, "application/octet-stream", as_attachment=True, download_name=name)

    def _content(self, route: str) -> object:
        if route == "GET folder":
            return home.show(self.folder)
        if route == "POST upload":
            with self.saving:
                return {"file": self.folder.add(request.args["name"], request.get_data())}
        given = request.get_json() if request.method == "POST" else request.args.to_dict()
        if not isinstance(given, dict):
            abort(400, "The request is not a JSON object.")
        if route == "POST example":
            return {"file": _called(home.open_example, self.folder, given)}
        return self._on_file(route, self.folder.file(str(given.pop("file", ""))), given)

    def _on_file(self, route: str, file: File, given: dict[str, Any]) -> object:
        if change := _CHANGES.get(route.removeprefix("POST ")):
            with self.saving:
                file.expect(str(given.get("version")))
                _called(change, file, given)
                return {"version": file.version(), "saved": file.name if file.is_study else None}
        match route:
            case "GET file":
                return answer.steps(file, self.jobs.progress(file))
            case "POST job":
                return self.jobs.start(file, one_of(given.get("task"), "task", list(TASKS)))
            case "GET job":
                return self.jobs.progress(file) or {"state": "stopped"}
            case "POST stop":
                self.jobs.stop(file)
                return {}
        return _called(_VIEWS[route], file, given) if route in _VIEWS else abort(404)


def _called(function: Callable[..., object], subject: object, given: dict[str, Any]) -> object:
    try:
        arguments = _arguments_of(function).model_validate(given)
    except ValidationError as error:
        abort(400, f"The request is not valid at {error.errors()[0]['loc']}.")
    return function(subject, **dict(arguments))


@cache
def _arguments_of(function: Callable[..., object]) -> type[BaseModel]:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    fields: dict[str, Any] = {p.name: (p.annotation, ... if p.default is p.empty else p.default) for p in parameters}
    return create_model(function.__name__, **fields)


def _json(content: object, status: int = 200) -> Response:
    return Response(json.dumps(plain(_as_dicts(content))), status, mimetype="application/json")


def _as_dicts(content: object) -> object:
    if dataclasses.is_dataclass(content) and not isinstance(content, type):
        return dataclasses.asdict(content)
    if isinstance(content, dict):
        return {key: _as_dicts(item) for key, item in content.items()}
    return [_as_dicts(item) for item in content] if isinstance(content, list | tuple) else content


def _refusal(error: HTTPException) -> Response:
    message = OUR_FAULT if error.code == 500 else error.description
    if "/api/" in request.path:
        return _json({"trouble": {"message": message}}, error.code or 500)
    return Response(message, error.code, mimetype="text/plain")


def _plotly() -> Response:
    return Response(get_plotlyjs(), mimetype="text/javascript", headers={"Cache-Control": "private, max-age=86400"})
