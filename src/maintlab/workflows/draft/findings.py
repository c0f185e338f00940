"""What the user says of a table, and what the table says of itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from maintlab.core.files import FilePath
from maintlab.tables import ReadOptions
from maintlab.workflows.draft.scale import Scale
from maintlab.workflows.draft.timing import Timing
from maintlab.workflows.draft.traits import Trait
from maintlab.workflows.draft.work import Work

NONE, UNUSED = "none", "not used"


@dataclass(frozen=True)
class Given:
    """`columns` maps an argument that names one column to its value, and `lists` one that names several."""

    columns: Mapping[str, str] = field(default_factory=dict)
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)
    register: FilePath | None = None
    work_table: FilePath | None = None
    not_rated: Sequence[str] | None = None
    time_unit: str | None = None
    best: str | None = None
    order: Sequence[str] | None = None


@dataclass(frozen=True)
class Role:
    """What a column is taken for, and why. `argument` is the one that sets it."""

    role: str
    reason: str
    argument: str | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """`new` names the column, or the time, at which assets were new; it holds their ages if `by_age`. Histories start
    then if `from_new`, and `either_start` says that they may or may not. With `single`, assets have one survey each.
    `register` is (file, column of assets), and `retired` (column, words that mean it)."""

    title: str
    file: str | None
    options: ReadOptions
    wide: bool
    asset: str
    time: str
    grade: str
    new: str | None
    by_age: bool
    from_new: bool
    either_start: bool
    single: bool
    repeats: bool
    register: tuple[str, str] | None
    retired: tuple[str, Sequence[str]] | None
    scale: Scale
    timing: Timing
    work: Work
    traits: Sequence[Trait]
    roles: Mapping[str, Role]
    notices: Sequence[str]
    assets: int = 1
