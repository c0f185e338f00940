"""Which steps a file has reached, and its answer."""

from maintlab.workbench.folder import File
from maintlab.workbench.jobs import Progress
from maintlab.workbench.results.answers import FORMAT, PAGE, Answer, basis_of
from maintlab.workbench.screens.data import kind_of


def steps(file: File, job: Progress | None) -> dict[str, object]:
    answer = Answer.of(file)
    if file.is_study:
        has_records = "records" in file.study.to_dict()
        reached = {"data": True} if has_records else {}
        reached |= {"costs": True, "answer": bool(answer), "what-if": bool(answer)}
        reached |= {"fleet": bool(answer and answer.lists)} if has_records else {}
    else:
        kind = kind_of(file)
        reached = {"data": True, "costs": kind not in (None, "grades"), "answer": bool(answer)}
        reached |= {"what-if": False} if kind == "grades" else {}
        reached |= {"fleet": bool(answer and answer.lists)}
    return {
        "file": file.name,
        "is_study": file.is_study,
        "version": file.version(),
        "steps": reached,
        "first_step": "answer" if answer else "costs" if file.is_study else "data",
        "outdated": bool(answer and answer.basis != basis_of(file)),
        "job": job,
    }


def show(file: File) -> dict[str, object]:
    answer = Answer.needed(file)
    return {"page": FORMAT.read(file.kept(PAGE)), "commands": answer.commands, "files": downloads(answer)}


def downloads(answer: Answer, *suffixes: str) -> list[dict[str, str]]:
    return [{"name": name, "label": label} for name, label in answer.files.items() if name.endswith(suffixes or "")]
