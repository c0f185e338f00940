"""The one function that exports a study, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite, write_atomically
from maintlab.core.options import one_of
from maintlab.core.results import Result, Table
from maintlab.multistate.analysis.export.network import Network, bifxml
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, parsed

if TYPE_CHECKING:
    from maintlab.multistate.analysis.export.polynomials import Polynomials

FORMATS = ("bifxml", "symbolic")
_SUMMARY_ROWS = 60


@dataclass(frozen=True, repr=False, eq=False)
class Export(Result):
    """A study in the terms of another tool.

    Attributes
    ----------
    study : Study
        The study.
    to : str
        "bifxml" or "symbolic".
    text : str
        The file's content.
    names : mapping
        What each node or symbol stands for.
    labels : mapping
        For each node, its label for each of the study's.
    polynomials : Polynomials or None
        The SymPy expressions of a symbolic export.
    notices : tuple of str
        What the user should know about these figures.
    """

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
        what = f"A Bayesian network of two slices of {len(self.names)} nodes. Names end in 0 at step 1, and in t after"
        if self.polynomials is not None:
            what = f"{len(self.polynomials.update):,} polynomials in {len(self.names):,} symbols"
        rows = []
        for name, meaning in list(self.names.items())[:_SUMMARY_ROWS]:
            labels = self.labels.get(name, {})
            changed = ", ".join(f"{old} as {new}" for old, new in labels.items() if old.replace(" ", "_") != new)
            rows.append((name, f"{meaning} ({changed})" if changed else meaning))
        title = f"The first {len(rows)} names; the JSON has all" if len(rows) < len(self.names) else ""
        valid = f"It holds for the {parsed(self.study).model.horizon:,} steps of the horizon."
        return [f"{self.study.name}. {what}. {valid}", Table(title, ["name", "stands for"], rows)]


def export(study: StudySource, *, to: str = "bifxml", parameters: Mapping[str, Any] | None = None) -> Export:
    """A small study in the terms of another tool. Call `save` on the result to write it.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    to : {"bifxml", "symbolic"}
        A two-slice Bayesian network that pyAgrum loads; or the one-step update as SymPy polynomials, which needs the
        `symbolic` extra.
    parameters : mapping, optional
        Other values for the study's `parameters`.

    Returns
    -------
    Export
        The file's text, and what its names stand for.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008), on graphical duration models.

    Rozas (2014), section 3.3, on the symbolic update.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> maintlab.export("barrier/barrier.yaml").save("barrier.bifxml")
    """
    one_of(to, "to", FORMATS)
    study = load_typical(study, parameters)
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
