"""One table, saved in every way, gives the same rows."""

import datetime
import gzip
import io
import json
import os
import sys
import unicodedata

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from odlasso import OdlassoError

HEADER = ["y", "größe", "city"]
ROWS = [[1.5, 1234.5, "Zürich"], [-2.0, 0.25, "Bern"], [3.25, 7.0, "Zürich"], [4.0, -8.5, "Bern"]]
CSV = "y,größe,city\n1.5,1234.5,Zürich\n-2,0.25,Bern\n3.25,7,Zürich\n4,-8.5,Bern\n"
RECORDS = [json.dumps(dict(zip(HEADER, row, strict=True)), ensure_ascii=False) for row in ROWS]
JSONL = "\n".join(RECORDS)
GERMAN = CSV.replace(",", ";").replace(".", ",")
LINES = CSV.splitlines()


def each_line(template):
    return "".join(template.format(line) + "\n" for line in LINES)


def indexed(header):
    return "\n".join([header + LINES[0], *(f"{i},{line}" for i, line in enumerate(LINES[1:], 1))])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(columns):
    pq.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=3)
    return file.getvalue()


FORMS = {
    "clean": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": CSV.encode("cp1252"),
    "stray byte": CSV.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "full-width": CSV.replace("Bern", "Ｂｅｒｎ", 1).replace("0.25", "０．２５"),
    "nul and colour": CSV.replace("Bern", "\x1b[31mBern\x1b[0m\0", 1),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "pipes": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CSV.replace("1234.5", '"1,234.5"'),
    "minus signs": CSV.replace("-2", "(2)").replace("-8.5", "−8.5"),
    "padded": each_line(" {} ").replace(",", " , "),
    "quoted": each_line('"{}"').replace(",", '", "'),
    "declared delimiter": "sep=;\n" + GERMAN,
    "title": "Sizes, by city\nExported, 2024\n\n" + GERMAN,
    "details": "Rows,4,\nExported,2024-01-31,\n" + CSV,
    "group names": "Result,Inputs,\n" + CSV,
    "units": CSV.replace("\n", "\nkg,m,\n", 1),
    "totals": CSV + "Total,1233.25,\n",
    "remark": CSV + "Source: us\nAll rights reserved\n",
    "repeat of the header": "\n".join([*LINES[:3], "\ufeff" + LINES[0], *LINES[3:]]),
    "empty rows": each_line("{}\n,,\n  "),
    "empty columns": each_line(",{},,"),
    "code fence": f"```csv\n{CSV}```\n",
    "pandas index": indexed(","),
    "pandas index twice": indexed("Unnamed: 0,"),
    "R row names": indexed(""),
    "letter case": CSV.replace("y,", "Y,", 1),
    "json lines": JSONL,
    "json lines gzip": gzip.compress(JSONL.encode()),
    "json lines utf-16": JSONL.replace("\n", "\r\n\r\n").encode("utf-16"),
    "json numbers as text": JSONL.replace("1234.5", '"1,234.5"'),
    "json extra key": JSONL.replace("}", ', "remark": "checked"}', 1),
    "json array": "[\n" + ",\n".join(RECORDS) + "\n]",
    "parquet": parquet(dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))),
    "xlsx": workbook(Data=[HEADER, *ROWS]),
    "xlsx with title": workbook(
        Empty=[], Data=[["Sizes"], [], *([None, *r] for r in [HEADER, *ROWS])]
    ),
}


def assert_is_the_table(table):
    assert table.y == [1.5, -2, 3.25, 4]
    assert table.columns == {"größe": [1234.5, 0.25, 7, -8.5], "city[Zürich]": [1, 0, 1, 0]}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    assert_is_the_table(read(FORMS[form]))


@pytest.mark.parametrize("form", ["clean", "gzip", "json lines", "parquet", "xlsx"])
def test_standard_input(read, monkeypatch, form):
    content = FORMS[form]
    content = content.encode() if isinstance(content, str) else content
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert_is_the_table(read("-"))


def test_a_pipe_given_by_path(read, tmp_path):
    out, into = os.pipe()
    os.write(into, CSV.encode())
    os.close(into)
    assert_is_the_table(read(tmp_path / f"/dev/fd/{out}"))
    os.close(out)


@pytest.mark.parametrize(
    ("form", "told"),
    [
        ("cp1252", "cp1252, which gives 'größe', 'Zürich'. If that looks wrong, give --encoding"),
        ("title", "line 4 as the header"),
        ("units", "Skipped line 2"),
        ("totals", "line 6, a row of totals"),
        ("remark", "Skipped 2 rows"),
        ("pandas index", "Left out '(column 1)'"),
        ("xlsx with title", "line 3 as the header"),
    ],
)
def test_what_is_skipped_or_guessed_is_told(read, form, told):
    assert told in read(FORMS[form]).notes


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "температура воздуха"), ("cp932", "きょうの気温データ")]
)
def test_other_scripts_are_guessed(read, encoding, name):
    assert read(f"y,{name}\n1,5\n2,3\n".encode(encoding)).features == (name,)


def test_options_overrule_detection(read):
    content = "y:łąka\n1:5\n2:3\n".encode("cp1250")
    assert read(content, encoding="cp1250", delimiter=":").columns == {"łąka": [5, 3]}


def test_a_sheet_is_chosen_by_name(read):
    content = workbook(Old=[["y", "x"], [1, 2]], New=[HEADER, *ROWS])
    assert "--sheet chooses among 'New'" in read(content).notes
    assert_is_the_table(read(content, sheet="new"))


def test_a_workbook_keeps_its_types(read):
    day = datetime.datetime(2024, 1, 31)
    rows = [["y", "x", "on", "day"], [1, 1.234, True, day], [2, "#DIV/0!", True, day]]
    table = read(workbook(Data=[*rows, [3, "2,5", False, day]]))
    assert table.columns == {"x": [1.234, 2.5], "on": [1, 0]}


def test_parquet_keeps_its_types(read):
    columns = {
        "y": pa.array([1, 2, None, 4, 5]),
        "x": pa.array([0.5, 1.5, 2.5, -99.9, 3], pa.float32()),
        "kind": pa.array(["a", "b", "a", "b", "a"]).dictionary_encode(),
        "at": pa.array(range(5), pa.timestamp("ns", "UTC")),
        "tags": [[1]] * 5,
        "plant": [2**60 + 1] * 5,
        "__index_level_0__": [5, 3, 8, 1, 0],
    }
    table = read(parquet(columns), na_values=("-99.9",), key="plant")
    assert table.columns == {"x": [0.5, 1.5, 3], "kind[b]": [0, 1, 0]}
    assert table.batches[0].key == str(2**60 + 1)
    assert "'tags'" in table.notes


def test_json_is_flattened_and_a_late_key_counts(read, small_chunks):
    lines = ['{"y": 1, "x": {"a": 2, "b": [3]}}'] * 40 + [
        '{"x": {"a": 5, "b": [6]}, "y": 4, "z": 7}'
    ]
    table = read("\n".join(lines))
    assert table.columns == {"x.a": [5], "x.b.0": [6], "z": [7]}
    assert "add --drop z" in table.notes


def test_short_rows_lack_their_last_cells(read):
    table = read("y,x,remark\n1,5\n2,3,odd\n3,4\n", drop=("remark",))
    assert table.columns == {"x": [5, 3, 4]}
    assert "2 rows shorter than the header, first at line 2" in table.notes


def test_total_can_be_a_category(read):
    assert read("kind,y\nTotal,1\nPart,2\nPart,3\nTotal,4\n").y == [1, 2, 3, 4]


def test_a_quoted_cell_may_span_lines(read):
    assert read('y,x,remark\n1,5,"one,\ntwo"\n2,3,\n', drop=("remark",)).y == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "the file is empty"),
        ("y,x\n", {}, "no rows of data"),
        ("1,2\n3,4\n", {}, "add a header row"),
        ("y,x\n1,2\n3,4,5\n", {}, "line 3 has 3 cells.*--delimiter"),
        ('y,x,k\n1,2,"a\n3,4,b\n5,6,a\n', {}, "line 2 opens a quote"),
        (JSONL + '\n{"y": 1,}', {}, "line 5 is not valid JSON: a comma"),
        (JSONL + "\n7", {}, "line 5 is not a JSON object"),
        (json.dumps([{"y": 1}], indent=1), {}, "several lines.*jq"),
        (FORMS["gzip"][:-12], {}, "damaged or cut short"),
        (FORMS["parquet"][:-12], {}, "cannot read the Parquet file"),
        (FORMS["xlsx"][:200], {}, "as a workbook"),
        (bytes(range(256)), {}, "not CSV"),
        (FORMS["cp1252"], {"encoding": "utf-8"}, "not utf-8 text.*--encoding"),
        (CSV, {"encoding": "klingon"}, "'klingon' is unknown"),
        (CSV, {"delimiter": "ab"}, "one character"),
        (CSV, {"sheet": "Data"}, "for workbooks"),
        (FORMS["xlsx"], {"sheet": "Dta"}, "Did you mean 'Data'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(OdlassoError, match=message):
        read(content, **options)


def test_a_wrong_path_is_named(read, tmp_path):
    (tmp_path / "sales.csv").touch()
    with pytest.raises(OdlassoError, match=r"Did you mean 'sales\.csv'"):
        read(tmp_path / "sale.csv")
    with pytest.raises(OdlassoError, match="cannot read"):
        read(tmp_path)
