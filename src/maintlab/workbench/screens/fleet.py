"""The lists of assets, one asset's own page, and the user's decisions on its work."""

from collections.abc import Iterator
from typing import Any, Literal

import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.results import Table
from maintlab.workbench.fields import Choice
from maintlab.workbench.folder import File
from maintlab.workbench.results.answers import Answer
from maintlab.workbench.results.funding import DECISIONS, Funding, key_of
from maintlab.workbench.results.futures import future_of_asset
from maintlab.workbench.results.laboratory import laboratory_of
from maintlab.workbench.results.lists import PAGE, REASONS, cell, heading, list_of
from maintlab.workbench.results.pages import table_content
from maintlab.workbench.screens.answer import downloads

_YEARS_TO_CHOOSE = 10


def show(file: File) -> dict[str, object]:
    answer = Answer.needed(file)
    funding = Funding.kept(file, answer.funding)
    lists = [
        {"name": name, "label": label, "size": len(list_of(file, name).frame)}
        for name, (label, _) in answer.lists.items()
    ]
    programme = funding and {
        "headlines": [{"label": label, "value": value} for label, value in funding.headlines],
        "change": " ".join([*funding.conflicts, answer.change]).strip(),
        "is_current": bool(answer.change) and funding.key == key_of(laboratory_of(file).trial(file.study, {})),
        "decided": [{"asset": asset, "label": label} for asset, label in _decided(file)],
    }
    return {"lists": lists, "files": downloads(answer, ".csv", ".xlsx"), "programme": programme}


def rows(
    file: File, list: str, search: str, filters: dict[str, str], sort: str | None, descending: bool, start: int
) -> dict[str, object]:
    assets = list_of(file, list)
    found = assets.matching(search, filters, sort, descending=descending)
    start = max(0, min(start, (len(found) - 1) // PAGE * PAGE))
    page = found[assets.columns].iloc[start : start + PAGE].astype(object)
    return {
        "about": Answer.needed(file).lists[list][1],
        "columns": [{"name": name, "label": heading(name), "numeric": assets.is_number(name)} for name in page],
        "key": assets.columns.index(assets.key) if assets.key in assets.columns else 0,
        "filters": [{"name": name, "label": heading(name), "values": labels} for name, labels in assets.labels.items()],
        "rows": [
            {"row": row, "cells": [*map(cell, assets.columns, cells)]} for row, *cells in page.itertuples(name=None)
        ],
        "start": start,
        "page": PAGE,
        "total": len(found),
    }


def asset(file: File, list: str, row: int) -> dict[str, object]:
    assets = list_of(file, list)
    if not 0 <= row < len(assets.frame):
        raise InputError("The list has changed", "Load the page again")
    own = assets.frame.iloc[[row]].astype(object).iloc[0]
    name = cell(assets.key, own[assets.key])
    page: dict[str, object] = {
        "name": name,
        "why": [*dict.fromkeys(_reasons(file, name) if file.is_study else _reasons_in(own))],
        "facts": [
            (heading(key), cell(key, value))
            for key, value in own.items()
            if key not in (assets.key, *REASONS) and cell(key, value) != "-"
        ],
    }
    if not file.is_study:
        return page
    laboratory = laboratory_of(file)
    history = laboratory.worklist.history(name)
    is_retired = own.get("status") == "retired"
    return page | {
        "history": table_content(Table.of("", history.iloc[::-1], 200)),
        "future": None if is_retired else future_of_asset(laboratory.unattended, name),
        "choices": _choices(file, name),
    }


def decide(
    file: File,
    version: str,
    asset: str,
    decision: Literal["committed", "ruled_out", "none"],
    action: str = "",
    year: int = 0,
) -> None:
    """Commit a job or rule it out, in place of any earlier decision on the same work; or withdraw them all."""
    section, changes = file.study.to_dict().get("programme") or {}, dict[str, Any]()
    for key in DECISIONS:
        before = _items(section.get(key))
        after = [
            kept
            for item in before
            if (kept := item if action and action not in _items(item.get("do")) else _without(item, asset))
        ]
        after += [{"asset": asset, "do": action, "year": year}] if key == decision else []
        if after[: len(before)] == before and len(after) > len(before) > 0 and isinstance(section[key], list):
            changes[f"programme.{key}.{len(before)}"] = after[-1]
        elif after != before:
            changes[f"programme.{key}"] = after or None
    file.change_study(changes, version)


def _without(item: dict[str, Any], asset: str) -> dict[str, Any] | None:
    named = _items(item["asset"])
    others = [name for name in named if str(name) != asset]
    return item if others == named else {**item, "asset": others} if others else None


def _decided(file: File) -> Iterator[tuple[str, str]]:
    section = file.study.to_dict().get("programme") or {}
    for key, verb in DECISIONS.items():
        for item in _items(section.get(key)):
            work = " or ".join(f"'{action}'" for action in _items(item.get("do"))) or "all work"
            when = f" in {', '.join(map(str, _items(item['year'])))}" if "year" in item else ""
            yield from ((str(name), f"{verb} {work} on {name}{when}") for name in _items(item.get("asset")))


def _reasons(file: File, name: str) -> Iterator[str]:
    for listed in Answer.needed(file).lists:
        frame = list_of(file, listed).frame
        for _, own in frame[frame["asset"].astype(str) == name].iterrows():
            yield from _reasons_in(own)


def _reasons_in(own: pd.Series) -> Iterator[str]:
    yield from (own[key][:1].upper() + own[key][1:] for key in REASONS if own.get(key) not in (None, "", "-"))


def _choices(file: File, name: str) -> dict[str, object] | None:
    funding = Funding.kept(file, Answer.needed(file).funding)
    if funding is None:
        return None
    frame = list_of(file, "programme").frame
    own = frame[frame["asset"].astype(str) == name]
    if own.empty:
        return None
    actions = [*file.study.to_dict()["actions"]]
    usual = [action for key in ("need", "work") if key in own and (action := own[key].iloc[0]) in actions]
    return {
        "actions": [Choice(action, action.replace("_", " ")) for action in actions],
        "action": [*usual, *actions][0],
        "years": [
            Choice(int(y), f"in {y:.0f}" if y > len(funding.years) else f"in year {y:.0f}")
            for y in funding.years[:_YEARS_TO_CHOOSE]
        ],
        "year": int(funding.years[0]),
        "decided": any(asset == name for asset, _ in _decided(file)),
    }


def _items(written: Any) -> list[Any]:
    return written if isinstance(written, list) else [] if written is None else [written]
