"""Workbooks whose cells are not what the reader of their values says."""

import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

import maintlab
from maintlab.core.errors import InputError
from maintlab.repairable.data.reading import read_history
from maintlab.tables import read_table

FILES = Path(__file__).parents[1] / "field" / "files"


def open_document(*rows):
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{table}</table:table>')
    return saved.getvalue()


def cell(text, attributes='office:value-type="string"'):
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


def excel(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("file", "column", "message"),
    [
        ("insp_4_work_errors.xlsx", "work", r"row 11: .*'#REF!' in 4 rows \(rows 11, 67, "),
        ("insp_grade_errors.xlsx", "grade", r"row 2: .*'#DIV/0!'"),
        ("insp_work_formulas.xlsx", "work", r"row 11: .*formulas with no saved value.*Open the workbook"),
    ],
)
def test_errors_and_unsaved_formulas_are_named_by_row(file, column, message):
    table, clean = read_table(FILES / file), read_table(FILES / "insp.xlsx")
    with pytest.raises(InputError, match=message) as refusal:
        table.sound(column)
    assert refusal.value.cause in table.notices[0] and not clean.notices
    assert table.numbers("year").tolist() == clean.numbers("year").tolist()


def test_an_error_reads_as_in_a_csv(read):
    for table in (read("a,b\n1,2\n3,#VALEUR!\n"), read(excel([["a", "b"], [1, 2], [3, "#VALUE!"]]))):
        with pytest.raises(InputError, match="row 3: Column 'b' has '#VAL"):
            table.numbers("b")
        assert table.numbers("a").tolist() == [1, 3]
    assert not read(excel([["a", "b"], [1, "#N/A"], [2, "#12"]])).notices


def test_formulas_beyond_the_last_value_and_in_a_row_of_totals(read):
    table = read(excel([[], [None, "a", "b"], [None, 1, 2], [None, "=B3+1", "=C3+1"]]))
    with pytest.raises(InputError, match=r"row 4: .*no saved value"):
        table.numbers("a")
    assert read(excel([["a", "b"], ["x", 2], ["y", 3], ["Total", "=SUM(B2:B3)"]])).numbers("b").tolist() == [2, 3]


def test_faults_of_open_documents(read):
    error = 'table:formula="of:=1/0" office:value-type="string" office:string-value="" calcext:value-type="error"'
    rows = [cell("a") + cell("b") + cell("c") + cell("d"), cell("1") + cell("#DIV/0!", error)]
    rows[1] += '<table:table-cell table:formula="of:=A2"/>' + cell("", 'table:formula="of:=T(1)"')
    table = read(open_document(*rows))
    assert "'#DIV/0!'" in table.fault_in("b").cause and "no saved value" in table.fault_in("c").cause
    assert table.fault_in("a") is table.fault_in("d") is None


@pytest.mark.parametrize("file", ["engines_merged.ods", "engines_hhmm.xlsx", "engines_wide_other_sheet.xlsx"])
def test_the_same_log_however_the_sheet_is_laid_out(file):
    history, clean = (
        read_history(FILES / file),
        read_history(Path(maintlab.__file__).parent / "examples/engines/engines.csv"),
    )
    assert len(history) == 172
    assert (history.time.tolist(), history.action.tolist()) == (clean.time[:172].tolist(), clean.action[:172].tolist())
    assert history.units == clean.units[: len(history.units)]


def test_lengths_of_time_are_hours(read):
    spans = [datetime.timedelta(hours=hours) for hours in (0.5, 5548.25)]
    duration = 'office:value-type="time" office:time-value="PT{}H{}M00S"'
    saved = [
        excel([["run"], *([span] for span in spans)]),
        "unit,run\nA,0:30\nA,5548:15:00\n",
        open_document(cell("run"), cell("", duration.format("00", 30)), cell("", duration.format(5548, 15))),
    ]
    for table in map(read, saved):
        assert table.times("run").values.tolist() == [0.5, 5548.25] and "as hours" in table.notices[0]
    with pytest.raises(InputError, match="neither a number nor a date"):
        read("unit,run\nA,0:30\nA,14:15\n").times("run")


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(monkeypatch):
    monkeypatch.setattr("maintlab.tables.formats.workbook.CalamineWorkbook", None)
    with pytest.raises(InputError, match=r"spans 31,457,220 cells"):
        read_table(FILES / "engines_far_cell.ods")


def test_a_huge_other_sheet_blocks_only_if_it_might_hold_the_records(read):
    content = excel([["asset", "grade"], ["A", 1]], lambda book: book.create_sheet("Far").cell(10**6, 900, "x"))
    assert len(read(content, expect=["asset"])) == len(read(content, sheet=1)) == 1
    for choice in ({}, {"sheet": "Far"}):
        with pytest.raises(InputError, match="the limit is"):
            read(content, **choice)


def test_a_study_says_how_its_stray_byte_was_read(cli):
    run = cli("check", FILES / "study_stray_byte.yaml")
    assert "study_stray_byte.yaml is UTF-8 but for a few letters" in run.err
    assert maintlab.load_study(FILES / "study_stray_byte.yaml").name == "Luë Sîsé-Raçgâfä"
