import pytest

from fwsim.errors import InputError
from fwsim.tables import limits, read_table

CLEAN = "site,year,hares\nRivière,2004,5400.5\nÅland,2005,980\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED_FORMS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Hares at Kluane\n\n" + CLEAN,
    "padded title": "Hares at Kluane,,\n,,\n" + CLEAN,
    "title with commas": "Hares, lynx, coyotes, owls\n" + CLEAN,
    "title over semicolons": "Hares, Kluane, 2004\n" + SEMICOLONS,
    "metadata": "Observer:,Kim\nStarted:,2004\n" + CLEAN,
    "two-tier header": "Where,When and what,\n" + CLEAN,
    "units": CLEAN.replace("hares\n", "hares\n,(CE),(per km2)\n"),
    "dashes for units": CLEAN.replace("hares\n", "hares\n,-,-\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "joined files, a gap under one header": CLEAN.replace("Riv", "\nRiv").replace("Å", "site,year,hares\nÅ"),
    "comments": "# one, two, three\n" + CLEAN.replace("Åland", "# moved camp\nÅland"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "blank columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "footnotes": CLEAN + "\n* estimated\nSource: Kim, 2007, page 3, table 2\n",
    "total": CLEAN + "Total,,6380.5\n",
    "joined files": CLEAN.replace("Åland", "site,year,hares\nÅland"),
    "padded quotes": '"site" , "year", hares \n "Rivière" ,2004, 5400.5\nÅland ,2005,"980" \n',
    "write.csv": '"","site","year","hares"\n"1","Rivière",2004,5400.5\n"2","Åland",2005,980\n',
    "write.table": '"site" "year" "hares"\n"1" "Rivière" 2004 5400.5\n"2" "Åland" 2005 980\n',
    "write.table with tabs": "site\tyear\thares\n1\tRivière\t2004\t5400.5\n2\tÅland\t2005\t980\n",
}


@pytest.mark.parametrize("expect", [(), ("year", "hares")])
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form, expect):
    table = read(SAVED_FORMS[form], expect=expect)
    assert table.columns == ["site", "year", "hares"]
    assert table.labels("site") == ["Rivière", "Åland"]
    assert table.numbers("year").tolist() == [2004, 2005]
    assert table.numbers("hares").tolist() == [5400.5, 980]


def test_expected_names_find_a_header_under_a_block_of_numbers(read):
    table = read("lat,60.9,-138.2\nyear,lynx,hares\n2004,3,40\n", expect=["Hares"])
    assert table.numbers("hares").tolist() == [40]


def test_headings_may_be_numbers(read):
    assert read("Counts\nsite,2004,2005\nA,1,2\nB,3,4\n").numbers("2005").tolist() == [2, 4]


def test_an_unnamed_column_of_names_is_kept(read):
    assert read(",mean\nChum,1\nCoho,2\n").labels("column 1") == ["Chum", "Coho"]


def test_a_last_row_with_only_a_label_is_data(read):
    assert read("site,n\nA,1\nLake B,\n").labels("site") == ["A", "Lake B"]


def test_a_single_column_keeps_its_decimal_commas(read):
    assert read("body mass\n1,5\n2,25\n").numbers("body mass").tolist() == [1.5, 2.25]


def test_skipped_and_short_lines_are_reported(read, caplog):
    read("year,n\n2004,1\n2005\n2006,2\nTotal,3\n")
    assert "line 5: skipped 'Total 3'" in caplog.text
    assert "line 3: there are 1 cells under 2 headings" in caplog.text


def test_a_code_page_is_guessed_aloud_and_can_be_named(read, caplog):
    names = ["Белое озеро", "Ладожское озеро", "Верхняя река"]
    data = ("site,n\n" + "".join(f"{name},1\n" for name in names)).encode("cp1251")
    assert read(data).labels("site") == names
    assert "read as cp1251" in caplog.text
    assert read("site,n\nŘeka,1\n".encode("cp1250"), encoding="cp1250").labels("site") == ["Řeka"]


def test_lines_are_counted_as_an_editor_counts_them(read):
    table = read('sep=,\nTitle\n\nyear,notes\n2004,"two\nlines"\n\noops,\n2006,\n')
    with pytest.raises(InputError, match=r"data\.csv, line 8, column 'year': 'oops' is not a number"):
        table.numbers("year")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\n,,\n", {}, "is empty"),
        ("year,n\n", {}, "no rows of data"),
        ("2004,1\n2005,2\n", {}, "line 1: found numbers where the headings should be"),
        ("year,n\n2004,1\n2005,1,200\n", {}, "line 3: there are 3 cells under 2 headings"),
        ("step,n\n1,1,5\n2,2,5\n", {}, "line 2: there are 3 cells under 2 headings"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", {}, "line 3: there are 2 cells under 3 headings"),
        ('year,notes\n2004,"wet\n2005,dry\n', {}, "line 2: a quotation mark"),
        ('year,notes\n2003,wet\n2004,"\n2005,"\n', {}, "line 3: a quotation mark"),
        ("site,n\nÅ,1\n".encode() + "Å,2\n".encode("cp1252"), {}, "line 3: this is not utf-8"),
        (bytes(range(256)), {}, "not a text file"),
        (b"\xd0\xcf\x11\xe0junk", {}, "password-protected"),
        (b"PK\x03\x04junk", {"name": "a.xlsx"}, "damaged"),
        ("junk", {"name": "a.parquet"}, "damaged"),
        ("junk", {"name": "a.ods"}, r"does not read \.ods"),
        ("<html><table>", {}, "web page"),
        (CLEAN, {"encoding": "klingon"}, "--encoding 'klingon' is not known"),
        (CLEAN, {"decimal": ";"}, "--decimal must be"),
        (CLEAN, {"sheet": "A"}, "has no sheets"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_folders_and_absent_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_size_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit is 2 "):
        read(CLEAN)
