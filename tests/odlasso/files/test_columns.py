"""What becomes of each column, and what the user is told."""

import pytest

from odlasso import OdlassoError


def with_column(cells, name="x", delimiter="\t"):
    rows = [("y", "z", name), *((i * i, -i, cell) for i, cell in enumerate(cells))]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("cell", ["", "NA", "?", " n/a ", "NaN", "-inf", "#DIV/0!", "None", "-"])
def test_spellings_of_missing(read, cell):
    table = read(with_column([5, cell, 3]))
    assert table.columns["x"] == [5, 3]
    assert "Skipped 1 row of 3 for missing values in 'x' (1)" in table.notes


@pytest.mark.parametrize("mark", ".,")
def test_a_missing_number_matches_however_it_is_written(read, mark):
    cells = [f"1{mark}5", "-200", "-200,0", "-200.0", "-2e2", "Unknown", 3]
    assert read(with_column(cells), na_values=("-200", "unknown")).columns["x"] == [1.5, 3]


def test_categories_become_indicators(read):
    table = read(with_column(["None", "Brick", "Stone", "None", "NA"]))
    assert table.groups == {"x": ("x[None]", "x[Stone]")}
    assert table.columns["x[None]"] == [1, 0, 0, 1]
    assert "'x' against 'Brick'" in table.notes


def test_levels_come_from_all_complete_rows(read, small_chunks):
    table = read("y,x\n,a\n" + "1,b\n" * 100 + "2,c\n")
    assert len(table.batches) > 1
    assert table.columns == {"x[c]": [0] * 100 + [1]}
    assert table.groups == {}


def test_levels_that_look_alike_are_pointed_out(read):
    table = read(with_column(["north", "North", "north.", "south", "south"]))
    assert "'North', 'north', 'north.' look alike" in table.notes


def test_one_stray_word_does_not_make_categories(read, small_chunks):
    table = read(with_column([5, 3] * 50 + ["oops"]))
    assert table.columns["x"] == [5, 3] * 50
    assert "'oops' on line 102" in table.notes


def test_many_words_among_numbers_need_a_decision(read):
    content = with_column([10, 2, "4+", 2, "4+"])
    with pytest.raises(OdlassoError, match=r"'4\+' on line 4.*--na-values.*--categorical x"):
        read(content)
    assert read(content, categorical=("X",)).groups == {"x": ("x[10]", "x[4+]")}
    assert read(content, na_values=("4+",)).columns["x"] == [10, 2, 2]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200.50", "-$3", "($4)"], [1200.5, -3, -4]),
        (["12%", "7.5%", "3%"], [12, 7.5, 3]),
        (["12 kg", "7kg", "3 kg", "broken"], [12, 7, 3]),
        (["1'234.5", "12,34,567", "3-"], [1234.5, 1234567, -3]),
        (["1,234", "2,5", "1e3"], [1.234, 2.5, 1000]),
        (["1,234", "2.5", "1E-2"], [1234, 2.5, 0.01]),
        (["TRUE", "false", "True"], [1, 0, 1]),
    ],
)
def test_numbers_as_people_write_them(read, cells, values):
    assert read(with_column(cells)).columns["x"] == values


@pytest.mark.parametrize("codes", [("1Story", "2Story", "SLvl"), ("1_1", "1_2", "2_1")])
def test_codes_with_digits_are_categories(read, codes):
    assert read(with_column(codes * 2)).groups == {"x": tuple(f"x[{c}]" for c in codes[1:])}


@pytest.mark.parametrize(
    ("cell", "by_point", "by_comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_ambiguous_separator_needs_the_option(read, cell, by_point, by_comma):
    content = with_column([7, cell], delimiter=";")
    with pytest.raises(OdlassoError, match=f"'{cell}' on line 3.*--decimal"):
        read(content)
    assert read(content, decimal="point").columns["x"] == [7, by_point]
    assert read(content, decimal="comma").columns["x"] == [7, by_comma]


def test_other_columns_settle_a_separator(read):
    table = read("y;x\n1,5;1.234\n2;7\n")
    assert table.columns == {"x": [1234, 7]}
    assert "thousands separators" in table.notes


def test_a_late_cell_settles_a_separator(read, small_chunks):
    table = read(with_column(["1.234"] * 60 + ["1.234,5"], delimiter=";"))
    assert table.columns["x"] == [1234] * 60 + [1234.5]
    assert "thousands separators, as in '1.234' on line 2" in table.notes


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("x", ["2024-01-31", "2024-01-31", "2024-02-01"], "dates"),
        ("x", ["31.01.2024 10:00", "1/31/24", "31 Jan 2024"], "dates"),
        ("x", ["18.00.00", "19:00", "7:30 PM"], "dates"),
        ("Date", [45306, 45310, 45307], "dates"),
        ("x", [f"user{i}" for i in range(30)], "identifiers"),
        ("x", [f"user{i // 3}" for i in range(1800)], "identifiers"),
        ("customer_id", [17, 4, 99], "identifiers"),
        ("No", [1, 2, 3], "identifiers"),
        ("x", ["", "NA", ""], "no values"),
        ("x", ["checked", "", ""], "one category"),
    ],
)
def test_columns_left_out_are_told(read, name, cells, reason):
    table = read(with_column(cells, name))
    assert table.features == ("z",)
    assert len(table.y) == len(cells)
    assert f"Left out {name!r}: {reason}" in table.notes


@pytest.mark.parametrize(
    ("name", "cells", "told"),
    [
        ("NO", [17, 4, 99], ""),
        ("lipid", [17, 4, 99], ""),
        ("t", [1, 2, 3], "Kept 't', which rises by one in each row; --drop leaves it out."),
        (
            "when",
            [45306.5, 45307, 45310],
            "Kept 'when', which may be a spreadsheet's dates; --drop leaves it out.",
        ),
    ],
)
def test_numbers_that_only_resemble_those_are_kept(read, name, cells, told):
    table = read(with_column(cells, name))
    assert table.columns[name] == cells
    assert table.notes == told


def test_no_complete_row_names_the_columns_to_drop(read):
    content = "y,a,b b,c\n1,5,,1\n2,,3,7\n3,,,2\n4,,4,9\n5,,,3\n"
    with pytest.raises(OdlassoError, match=r"no complete row.*keep 5 rows, add --drop 'a,b b'"):
        read(content)


def test_names_with_commas_and_repeats(read):
    table = read('y,"weight, kg",a,a\n1,2,3,4\n', drop=("weight", "kg"))
    assert table.columns == {"a": [3], "a (column 4)": [4]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": None}, "--target.*'y', 'price', 'Ab', 'aB', 'kind'"),
        ({"target": "prise"}, "--target.*Did you mean 'price'"),
        ({"drop": ("PRISE",)}, "--drop.*Did you mean 'price'"),
        ({"key": "zzz"}, "--key.*The columns are 'y'"),
        ({"target": "ab"}, "could be 'Ab', 'aB'"),
        ({"target": "price", "weight": "kind"}, "--weight needs a column of numbers"),
        ({"target": "price", "offset": "price"}, "cannot be in --offset"),
        ({"drop": ("y",)}, "is the response"),
        ({"drop": ("price", "Ab", "aB", "kind")}, "no column is left"),
        ({}, r"'price' is 1e\+99 on line 3.*--na-values"),
    ],
)
def test_wrong_settings_are_named(read, options, message):
    with pytest.raises(OdlassoError, match=message):
        read("y,price,Ab,aB,kind\n1,2,3,4,a\n5,1e99,7,8,b\n", **options)


def test_keys_part_the_rows_and_keep_their_order(read):
    table = read("y,x,plant\n1,5,007\n2,3,b\n3,8,007\n4,1,\n", key="Plant")
    assert table.features == ("x",)
    assert [(b.key, b.y.tolist()) for b in table.batches] == [("007", [1, 3]), ("b", [2])]
    assert "'plant' (1)" in table.notes
