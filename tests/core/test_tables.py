import contextlib

import numpy as np
import pytest
from bedsim.core import InputError, read_gslib, read_table, read_variogram
from bedsim.core.common.storage import load_arrays, save_arrays
from bedsim.core.files.tables.survey import locate

CLEAN = "X,Y,Höhe\n1200.5,-20.25,3\n1300,-21,-9999\n1400.125,-22,-4.5\n"
EXPECTED = [[1200.5, 1300, 1400.125], [-20.25, -21, -22], [3, np.nan, -4.5]]
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": "X;Y;Höhe\n1.200,5;−20,25;3\n1.300;-21;-9999\n1 400,125;-22;-4,5",
    "quoted commas": 'X,Y,Höhe\n"1200,5","-20,25",3\n1300,-21,NA\n"1400,125",-22,"-4,5"',
    "spaces after commas": CLEAN.replace(",", ", "),
    "Windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "titles and empty rows": 'Survey of 2019\nlines,3,2019\n# the "bed\n\n,,\n'
    + CLEAN.replace("\n1300", "\n,,\n\n# turn\n1300"),
    "header in a comment": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("X,Y,Höhe\n", "EASTING (m),northing [m],Höhe\nm,m,m\n"),
    "no header": CLEAN.partition("\n")[2],
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "gslib": "Survey\n3\nX\nY\nHöhe\n" + CLEAN.partition("\n")[2].replace(",", " "),
}


def read(folder, content, **options):
    (folder / "table.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return locate(read_table(folder / "table.txt", **options))


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_reads_as_the_clean_one(tmp_path, form):
    table = read(tmp_path, FORMS[form])
    np.testing.assert_array_equal(
        [table.x, table.y, table.numbers("z" if form == "no header" else "HÖHE")], EXPECTED
    )
    assert len(table.columns) == 3


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding, caplog):
    np.testing.assert_array_equal(
        read(tmp_path, CLEAN.encode(encoding)).numbers("Höhe"), EXPECTED[2]
    )
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_another_code_page_can_be_named(tmp_path):
    assert (
        "výška"
        in read(
            tmp_path, CLEAN.replace("Höhe", "výška").encode("cp1250"), encoding="cp1250"
        ).columns
    )


def test_an_open_decimal_mark_is_asked_for(tmp_path):
    text = "x;y;z\n1;2;1,234\n3;4;5"
    with pytest.raises(InputError, match=r"Line 2 has '1,234'.*Choose the decimal mark"):
        read(tmp_path, text)
    assert [read(tmp_path, text, decimal=mark).numbers("z")[0] for mark in ".,"] == [1234, 1.234]


def test_stray_text_and_rows_without_a_place_are_counted(tmp_path, caplog):
    assert len(read(tmp_path, CLEAN + "1500,-23,deep\ntotal,,9\n").x) == 4
    assert "'deep' on line 5" in caplog.text
    assert "1 row has no coordinates" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row"),
        ("a,b,c\n1,2,3", "Name two of: a, b, c"),
        (CLEAN + "1,5,2,5,3\n", "Line 5 has 5 cells"),
        ("\0\1\2\0\7" * 3 + "1", "cannot be used"),
    ],
)
def test_a_bad_table_gets_a_message(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_bedmap_takes_the_bedrock_or_else_surface_less_thickness(tmp_path):
    text = """#project: Made up, for a test
#time_coverage_start: 2020
trajectory_id,longitude (degree_east),latitude (degree_north),date,surface_altitude (m),\
land_ice_thickness (m),bedrock_altitude (m)
A1,-100.5,-75.25,2020-01-02,1000,1500,-490
A1,-100.6,-75.26,2020-01-02,1000,1400,-9999
A1,-100.7,-75.27,2020-01-02,-9999,1400,-9999
"""
    table = read(tmp_path, text)
    assert table.in_degrees
    assert (table.x[0], table.y[0]) == (-100.5, -75.25)
    np.testing.assert_array_equal(table.numbers("bed"), [-490, -400, np.nan])


def test_cresis_ignores_the_bottom_where_there_is_no_thickness(tmp_path):
    text = """LAT,LON,UTCTIMESOD,THICK,ELEVATION,FRAME,SURFACE,BOTTOM,QUALITY
69.1,-49.2,40000.5,800.0,1500.0,2009033101001,500.0,1300.0,1
69.2,-49.3,40001.5,-9999.00,1500.0,2009033101001,500.0,1290.0,0
"""
    table = read(tmp_path, text)
    assert table.x.tolist() == [-49.2, -49.3]
    np.testing.assert_array_equal(table.numbers("bed"), [200, np.nan])


def mutations(original, count):
    random = np.random.default_rng(0)
    pieces = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\0",
        b"\xff",
        b"#",
        b" ",
        b"-",
        b"9" * 400,
        b"1e999",
        b"{",
        b"[]",
        b"null",
        b"true",
        b"0",
    ]
    for _ in range(count):
        data = bytearray(original)
        for _ in range(random.integers(1, 5)):
            at = random.integers(len(data) + 1)
            data[at : at + random.integers(0, 9)] = (
                pieces[random.integers(len(pieces))] if random.random() < 0.7 else random.bytes(2)
            )
        yield bytes(data[: random.integers(len(data) + 1)] if random.random() < 0.1 else data)


@pytest.mark.parametrize(
    ("parse", "original"),
    [
        *[
            (lambda path: locate(read_table(path)), FORMS[form])
            for form in ("grouped", "titles and empty rows", "gslib", "no header")
        ],
        (read_gslib, "3 2 1\n1\nz\n1\n2\n3\n4\n5\n6\n"),
        (
            read_variogram,
            '{"nugget": 1, "trend": "none", '
            '"structures": [{"model": "matern", "sill": 1, "range": 9}]}',
        ),
        (lambda path: load_arrays(path, 1), None),
    ],
    ids=["grouped", "titles", "gslib points", "no header", "gslib grid", "variogram", "archive"],
)
@pytest.mark.slow
def test_a_malformed_file_gives_a_message_and_never_a_traceback(tmp_path, parse, original):
    path = tmp_path / "file.npz"
    save_arrays(path, 1, {"beds": np.arange(9.0)})
    refused = 0
    for data in mutations(original.encode() if original else path.read_bytes(), 600):
        path.write_bytes(data)
        refused += 1
        with contextlib.suppress(InputError):
            parse(path)
            refused -= 1
    assert refused > 0


ROWS = "600100.5 5200200.2 2743.7\n600200.5 5200300.2 2738.2\n600300.5 5200400.2 2750.1\n"
COMMAS = ROWS.replace(" ", ",")


@pytest.mark.parametrize(
    "text",
    [
        "% X Y Bed\n" + ROWS,
        "//X Y Bed\n" + ROWS,
        "X (m)  Y (m)  Bed (m a.s.l.)\n" + ROWS,
        "Line no X Y Bed\n" + ROWS.replace("600", "7 600"),
        "Flight line UTM X UTM Y Bed\n" + ROWS.replace("600", "7 600"),
        '"X" "Y" "Bed"\n' + "".join(f'"{k}" {row}\n' for k, row in enumerate(ROWS.splitlines(), 1)),
        "X,Y,Bed,Note\n" + COMMAS,
        "X,Y,Bed,Note\n" + COMMAS.replace("\n", ",ok\n").replace("ok", '"weak', 1),
        "X,Y,Bed,Note\n" + COMMAS.replace("\n", ',"weak\n'),
        "X,Y,Bed,Note\n" + COMMAS.replace("\n", ',"two\nlines"\n'),
        "Line,X,Y,Bed\n"
        + COMMAS.replace("600", "L1,600")
        + "Total,1800601.5,15600900.6,8232\nMean,1,2,3",
    ],
)
def test_a_header_or_row_out_of_step_is_understood(tmp_path, text):
    table = read(tmp_path, text)
    np.testing.assert_array_equal(
        np.c_[table.x, table.y, table.numbers("Bed")], np.loadtxt(ROWS.splitlines())
    )


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("X,Y,Bed\n" + COMMAS.replace(".", ","), 2),
        ("ID X Y Bed\n" + ROWS, 2),
        ("X Y Surface Bed\n" + ROWS.replace("\n", " 9\n").replace(" 2738.2", ""), 3),
        ("X,Y,Surface,Bed\n" + COMMAS.replace("\n", ",9\n").replace(",2738.2", ""), 3),
    ],
)
def test_one_that_cannot_be_understood_is_refused_by_its_line(tmp_path, text, line):
    with pytest.raises(InputError, match=f"Line {line} has"):
        read(tmp_path, text)


def test_a_point_that_may_mark_thousands_is_warned_of(tmp_path, caplog):
    text = "X;Y;Bed\n600100;5200200;2.743\n600200;5200300;1.038\n600300;5200400;987"
    assert read(tmp_path, text, decimal=",").numbers("Bed").tolist() == [2743, 1038, 987]
    assert read(tmp_path, text.replace("600100", "600100,5")).numbers("Bed")[0] == 2743
    assert not caplog.text
    read(tmp_path, text)
    assert "Line 2 has '2.743'" in caplog.text


def test_bottom_below_the_surface_is_an_elevation(tmp_path):
    text = "LAT,LON,THICK,ELEVATION,SURFACE,BOTTOM\n69.1,-49.2,800.5,1500,1000.5,200\n"
    assert read(tmp_path, text).numbers("bed").tolist() == [200]
