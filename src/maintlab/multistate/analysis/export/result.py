"""The one function that exports a study, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath, refuse_overwrite, write_atomically
from maintlab.core.results import Result, Table
from maintlab.multistate.analysis.export.network import Network, bifxml
from maintlab.multistate.study import Study, StudySource, load_study, parsed

if TYPE_CHECKING:
    from maintlab.multistate.analysis.export.polynomials import Polynomials

FORMATS = ("bifxml", "symbolic")
_SUMMARY_ROWS = 60


@dataclass(frozen=True, repr=False, eq=False)
class Export(Result):
    """`text` is the file's content. `names` says what each node or symbol stands for, and `labels` gives each node's
    label for each of the study's. `polynomials` holds the SymPy expressions of a symbolic export."""

    study: Study
    to: str
    text: str
    names: Mapping[str, str]
    labels: Mapping[str, Mapping[str, str]]
    polynomials: "Polynomials | None"
    notices: tuple[str, ...]

    def save(self, path: FilePath) -> None:
        """Write the file. pyAgrum knows a network by the ending .bifxml; the polynomials are a Python module."""
        refuse_overwrite(path, parsed(self.study).inputs)
        write_atomically(path, self.text)

    def _content(self) -> dict[str, Any]:
        return {"name": self.study.name, "to": self.to, "names": self.names, "labels": self.labels}

    def blocks(self) -> Sequence[str | Table]:
        if self.polynomials is None:
            what = (
                f"A Bayesian network of two slices of {len(self.names)} nodes. Names end in 0 at step 1, and in t after"
            )
        else:
            what = f"{len(self.polynomials.update):,} polynomials in {len(self.names):,} symbols"
        rows = []
        for name, meaning in list(self.names.items())[:_SUMMARY_ROWS]:
            changed = [
                f"{old} as {new}" for old, new in self.labels.get(name, {}).items() if old.replace(" ", "_") != new
            ]
            rows.append((name, meaning + f" ({', '.join(changed)})" * bool(changed)))
        title = f"The first {len(rows)} names; --json gives all" * (len(rows) < len(self.names))
        valid = f"It holds for the {parsed(self.study).model.horizon:,} steps of the horizon."
        return [f"{self.study.name}. {what}. {valid}", Table(title, ["name", "stands for"], rows)]


def export(study: StudySource, *, to: str = "bifxml", parameters: Mapping[str, Any] | None = None) -> Export:
    """A small study in the terms of another tool. Call `save` on the result to write it.

    Args:
        study: A study with no `fit` left in it, or the path of one.
        to: "bifxml" for a two-slice Bayesian network that pyAgrum loads, or "symbolic" for the one-step update as
            SymPy polynomials, which needs the `symbolic` extra.
        parameters: Other values for the study's `parameters`.
    """
    if to not in FORMATS:
        raise InputError(f"'{to}' is not a format", suggest(to, FORMATS))
    study = load_study(study, parameters)
    model = parsed(study).known_model()
    if to == "bifxml":
        network = Network(model)
        nodes = {network.names[key]: (variable, network.labels[key]) for key, variable in network.variables.items()}
        names = {name: variable.meaning for name, (variable, _) in nodes.items()}
        worded = {name: node for name, node in nodes.items() if not isinstance(node[0].labels, range)}
        labels = {name: dict(zip(variable.labels, safe, strict=True)) for name, (variable, safe) in worded.items()}
        return Export(study, to, bifxml(network), names, labels, None, model.notices)
    if find_spec("sympy") is None:
        raise InputError("Polynomials need SymPy, which is not installed", "Run: pip install 'maintlab[symbolic]'")
    from maintlab.multistate.analysis.export.polynomials import polynomials_of, python_text

    found = polynomials_of(model)
    names = {str(symbol): meaning for symbol, meaning in found.meanings.items()}
    return Export(study, to, python_text(found), names, {}, found, model.notices)
