"""However the same records are saved, they read the same."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from maintlab.core.errors import InputError
from maintlab.tables import ReadOptions, limits, read_table
from maintlab.tables.formats import delimited

CLEAN = "asset,date,grade,depth\n007,2020-01-15,8,1234.5\nNA,2021-03-02,7,0.25\nPont é,2021-03-22,,-3\n"
FRENCH = "asset;date;grade;depth\n007;15/01/2020;8,0;1\u202f234,5\nNA;02/03/2021;7,0;0,25\nPont é;22/03/2021;n/a;-3\n"
SPACED = ' asset date   grade depth \n007 2020-01-15\t8 1234.5\nNA 2021-03-02 7 0.25  \n"Pont é" 2021-03-22 NA -3\n'
FRAME = pd.DataFrame(
    {
        "asset": ["007", "NA", "Pont é"],
        "date": pd.to_datetime(["2020-01-15", "2021-03-02", "2021-03-22"]),
        "grade": [8, 7, None],
        "depth": [1234.5, 0.25, -3],
    }
)
ROWS = [
    ["asset", "date", "grade", "depth"],
    ["007", datetime.date(2020, 1, 15), 8, 1234.5],
    ["NA", datetime.datetime(2021, 3, 2), 7.0, "0,25"],
    ["Pont é", "22.03.2021", None, -3],
]


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def open_document(text):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = ("".join(map(cell.format, line.split(","))) for line in text.splitlines())
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{table}</table:table>')
    return saved.getvalue()


def assert_clean(table):
    codes, names = table.identifiers("asset")
    assert (codes.tolist(), names) == ([0, 1, 2], ["007", "NA", "Pont é"])
    codes, labels = table.labels("grade")
    assert (codes.tolist(), labels) == ([0, 1, -1], ["8", "7"])
    assert table.numbers("depth").tolist() == [1234.5, 0.25, -3]
    times = table.times("date")
    assert times.dates and times.values.tolist() == [18276, 18688, 18708]


SAVED = {
    "clean": CLEAN,
    "french": FRENCH,
    "french cp1252": FRENCH.replace("\u202f", "\xa0").encode("cp1252"),
    "spaced": SPACED,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "gzip": gzip.compress(FRENCH.encode("utf-16")),
    "title": "Inspections, north region\n\n" + CLEAN,
    "padded title": "Inspections;;;\nExporté le;01/02/2024;;\n;;;\n" + FRENCH,
    "long preamble": "".join(f"# remark {i}\n" for i in range(30)) + FRENCH,
    "group row": ",,Readings,\n" + CLEAN,
    "units row": CLEAN.replace("depth\n", "depth\n,,,(mm)\n"),
    "totals": CLEAN + "Total,,15,1231.75\n",
    "header again": CLEAN.replace("\nNA", "\nasset,date,grade,depth\nNA"),
    "empty rows": CLEAN.replace("\nNA", "\n\n  \n,,,\nNA") + ",,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing separator in rows": CLEAN.replace("5\n", "5,\n"),
    "header case": CLEAN.replace("asset,date", " ASSET ,Date"),
    "declared separator": "sep=;\n" + FRENCH,
    "code fence": f"```csv\n{CLEAN}```\n",
    "pandas index": FRAME.to_csv(),
    "parquet": FRAME.to_parquet(),
    "parquet with index": FRAME.set_index("asset").to_parquet(),
    "ods": open_document(CLEAN),
    "xlsx": workbook(Data=ROWS),
    "xlsx with title": workbook(Empty=[], Data=[[], [None, "Inspections"], [], *([None, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("expect", [(), ("asset", "date")])
@pytest.mark.parametrize("way", SAVED)
def test_ordinary_files_read_as_the_clean_one(read, way, expect):
    assert_clean(read(SAVED[way], expect=expect))


@pytest.mark.parametrize(
    "frame",
    [FRAME, FRAME.astype(object), FRAME.astype("category"), FRAME.convert_dtypes(), FRAME.set_index("asset")],
)
def test_frames_of_any_dtype(frame):
    assert_clean(read_table(frame))


def test_frames_keep_every_digit_and_ignore_the_decimal_option():
    values = np.append(np.random.default_rng(0).lognormal(0, 30, 500), 1.234)
    table = read_table(pd.DataFrame({"x": values, "y": values.astype(object)}), ReadOptions(decimal="comma"))
    assert table.numbers("x").tolist() == table.numbers("y").tolist() == values.tolist()


@pytest.mark.parametrize(
    ("way", "notice"),
    [
        ("title", "Skipped 1 row (row 1) above the table"),
        ("totals", "Skipped 1 row (row 5): totals"),
        ("units row", "Skipped 1 row (row 2): units"),
        ("header again", "Skipped 1 row (row 3): copies of the header"),
        ("empty rows", "Skipped 3 rows (rows 3, 4, 5): empty"),
        ("cp1252", "read as cp1252"),
    ],
)
def test_what_is_skipped_or_assumed_gets_a_notice(read, way, notice):
    [found] = read(SAVED[way]).notices
    assert notice in found


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    table = read('Title\n\na,b,c\nx,"two\nlines",1\n\ny,,oops\n')
    assert table.rows.tolist() == [4, 6]
    with pytest.raises(InputError, match=r"records\.csv, row 6: Column 'c' has 'oops'"):
        table.numbers("c")
    assert read(SAVED["xlsx with title"]).rows.tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Müller Straße", "cp1252"),
        ("Écluse n°3 à côté", "cp1252"),
        ("20 °C ± 5 µm", "cp1252"),
        ("cœur €", "cp1252"),
        ("Noël Lésü-Façade", "cp1252"),
        ("Мипа Бипепи", "cp1251"),
        ("Мост через реку у деревни", "cp1251"),
    ],
)
def test_code_pages(read, text, encoding):
    assert read(f"asset;n\n{text};1\n".encode(encoding)).identifiers("asset")[1] == [text]


def test_the_encoding_option_decides(read):
    content = "asset,n\nŁódź,1\n".encode("cp1250")
    assert read(content, encoding="cp1250").identifiers("asset")[1] == ["Łódź"]
    with pytest.raises(InputError, match="encoding="):
        read(content, encoding="utf-8")
    for unknown in ("klingon", "zlib"):
        with pytest.raises(InputError, match="not a known encoding"):
            read(content, encoding=unknown)


def test_a_stray_byte_does_not_spoil_utf8(read):
    assert read("a,n\nété,1\n".encode() + b"caf\xe9,2\n").identifiers("a")[1] == ["été", "café"]


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("x\n1,5\n2,25\n", "x", [1.5, 2.25]),
        ("1,5\n2\n3,25\n", "1", [1.5, 2, 3.25]),
        ("1,5\n2,25\n", "2", [5, 25]),
        ("stay days\n1\n2\n", "stay days", [1, 2]),
        ("stay, days\n1,5\n2,5\n", "days", [5, 5]),
        ("x\n1 234,5\n2 000,5\n", "x", [1234.5, 2000.5]),
        ("x\n1 234\n2 000\n", "x", [1234, 2000]),
        ("Stays of doors\n\nx\n1\n2\n3\n", "x", [1, 2, 3]),
        ("112 \n98 \n", "1", [112, 98]),
        ("NA\n1\n2\n", "1", [np.nan, 1, 2]),
        ("1 1 -0.5  \n1 2 0.5  \n", "3", [-0.5, 0.5]),
        ("1 1 -0,5\n1 2 0,5\n", "3", [-0.5, 0.5]),
        ("Title\n1 1 0,5 1,5\n1 2 0,5 2,5\n1 3 0,5 2,5\n", "4", [1.5, 2.5, 2.5]),
        ("unit x\n1 1,5\n2 2,5\n", "x", [1.5, 2.5]),
        ("1;1,5;2,5\n2;2,5;3,5\n", "2", [1.5, 2.5]),
        ("A,1,5\nB,2,6\n", "3", [5, 6]),
        ("A 1,1\nA 2,2\n", "2", [1, 2]),
        ("Exported,2024-01-01\nBy,Works\n\nasset,x\nA,1\nB,2\n", "x", [1, 2]),
        ("asset,x,note\nA,1,a;b;c;d\nB,2,e;f;g;h\n", "x", [1, 2]),
        ("asset,x,note\nA,1\nB,2\nC,3,ok\n", "x", [1, 2, 3]),
    ],
)
def test_layouts_with_and_without_a_header(read, content, name, values):
    np.testing.assert_array_equal(read(content, headerless="auto").numbers(name), values)


def test_a_row_of_words_among_the_data_is_not_the_header(read):
    table = read("asset,,grade\nA,1,8\nB,none,good\nC,3,7\n")
    assert table.columns == ["asset", "column 2", "grade"] and len(table) == 3
    table = read("asset,state,note\nA,good,\n\nB,bad,rust\nC,bad,7\n")
    assert table.columns == ["asset", "state", "note"] and len(table) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n1,2,5\n3,4\n", "row 3: The row has 3 cells"),
        ("a b c\n1 2 3\n1 2\n4 5 6\n", "row 3: The row has 2 cells"),
        ('a,b\n1,"open\n2,x\n3,y\n', "row 2: A cell opens a quotation mark"),
        ('a,b\n1,"open\n2,"x"\n3,y\n', "row 2: A cell opens a quotation mark"),
        ('[{"a": 1}]', "JSON"),
        ("<html><table>", "web page"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(CLEAN.encode())[:-12], "gzip file is damaged"),
        (FRAME.to_parquet()[:-20], "Parquet file is damaged"),
        (workbook(Data=ROWS)[:-200], "not a workbook"),
    ],
    ids=lambda value: str(value)[:25] if isinstance(value, str) else "bytes",
)
def test_broken_files_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_files_and_folders(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder"), (3, "not a table")):
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_two_stray_quotes_that_join_rows_get_a_notice(read):
    table = read('a,b\n1,"wide\n2,x\n3,5"\n4,y\n')
    assert len(table) == 2 and "row 2" in table.notices[0]


def test_sheets(read):
    two = workbook(Notes=[["remark"], ["none"]], Données=ROWS)
    with pytest.raises(InputError, match=r"'Notes', 'Données'.*sheet="):
        read(two)
    for choice in ({"sheet": "donnees"}, {"sheet": 2}, {"sheet": "2"}, {"expect": ["asset"]}):
        assert_clean(read(two, **choice))
    with pytest.raises(InputError, match="Did you mean 'Notes'"):
        read(two, sheet="Note")
    with pytest.raises(InputError, match="sheet="):
        read(workbook(North=ROWS, South=ROWS), expect=["asset"])


def test_an_asset_merged_over_its_rows(read):
    rows = [["asset", "year"], ["A", 2020], [None, 2021], ["B", 2020]]
    table = read(workbook(lambda book: book["Data"].merge_cells("A2:A3"), Data=rows))
    assert table.identifiers("asset")[0].tolist() == [0, 0, 1]


@pytest.mark.parametrize("block", [1, 50, 400])
def test_blocks_do_not_change_the_table(read, monkeypatch, block):
    generator = np.random.default_rng(block)
    notes = np.array(["plain", 'a "quoted", word', "two\nlines", "", '5" pipe'])[generator.integers(5, size=600)]
    frame = pd.DataFrame({"n": np.arange(600), "note": notes, "x": generator.random(600)})
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    table = read(frame.to_csv(index=False))
    assert [table.text(i, "note") for i in range(600)] == notes.tolist()
    assert table.numbers("x").tolist() == frame["x"].tolist()
    assert table.rows.tolist() == list(range(2, 602))


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="line is longer than the limit"):
        read("a,b\n" + "x" * 2_100_000)
    with pytest.raises(InputError, match="2,001 columns"):
        read(",".join("x" * 2001) + "\n" + ",".join("1" * 2001))
    with pytest.raises(InputError, match="the limit is"):
        read(workbook(lambda book: book["Data"].cell(1_048_576, 1_000, "far"), Data=ROWS))
    monkeypatch.setattr(limits, "PACKING_CHECKED_FROM", 100_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(b"a,b\n" * 1_000_000))
    with zipfile.ZipFile(bomb := io.BytesIO(workbook(Data=ROWS)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(bomb.getvalue())
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    for content in (CLEAN, SAVED["parquet"], SAVED["xlsx"]):
        with pytest.raises(InputError, match="rows; the limit is 2"):
            read(content)
    monkeypatch.setattr(limits, "MAX_BYTES", 50)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)


def test_a_formatted_but_empty_far_cell_is_harmless(read):
    def format_far_cell(book):
        book["Data"].cell(1_048_576, 16_000).number_format = "0.00"

    assert_clean(read(workbook(format_far_cell, Data=ROWS)))


def test_mutated_files_give_a_table_or_a_clean_refusal(read):
    generator = np.random.default_rng(8)
    pieces = [b'"', b",", b";", b"\n", b"\r", b"\t", b" ", b"\0", b"\xff", b"\xc3", b"-", b".", b"1e999", b"/", b"'="]
    originals = [content.encode() if isinstance(content, str) else content for content in SAVED.values()]
    outcomes = {"read": 0, "refused": 0}
    for trial in range(300):
        content = bytearray(originals[trial % len(originals)])
        for _ in range(generator.integers(1, 5)):
            at, cut = generator.integers(len(content) + 1), generator.choice([0, 0, 1, 1, 5, 40])
            content[at : at + cut] = pieces[generator.integers(len(pieces))] * generator.integers(3)
        try:
            table = read(bytes(content), headerless=[False, "auto", True][trial % 3]).without_duplicates()
        except InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        for name in table.columns[:4]:
            for parse in (table.numbers, lambda name, table=table: table.times(name).values):
                try:
                    values = parse(name)
                except InputError as error:
                    assert error.row in table.rows and error.remedy
                else:
                    assert len(values) == len(table) and not np.isinf(values).any()
    assert min(outcomes.values()) > 30


def test_public_files_read_as_pandas_reads_them(shared_data):
    for name, options in (("msm_cav.csv", {}), ("turbofan/test_FD001.txt.gz", {"sep": r"\s+", "header": None})):
        table = read_table(shared_data / name, headerless="auto")
        expected = pd.read_csv(shared_data / name, **options).select_dtypes("number")
        found = np.column_stack([table.numbers(column) for column in table.columns if table.is_numeric(column)])
        np.testing.assert_allclose(found, expected, rtol=1e-12)
