import io
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from buddyline.services.console.crew_lists import read_crew, wearer_rows
from buddyline.services.console.sheets import download
from hypothesis import given
from hypothesis import strategies as st

from buddyline.errors import BuddylineError
from buddyline.store.records import WearerRecord

ANNA = WearerRecord("anna", "Anna Berg", "seafarer", "wrist", 34)
HEADER = ["Id", "Name", "Profile", "Worn at", "Age"]
ROW = ["anna", "Anna Berg", "Seafarer", "Wrist", 34]


def workbook(edit=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_download_holds_no_formula_and_comes_back_the_same():
    names = ["<b>=1+1", "=1+1", "@x", "'quoted'", 'Åse "A", jr']
    wearers = [WearerRecord(f"w{n}", name) for n, name in enumerate(names)]
    wearers[0].limits["apnoea_s"] = 30

    saved = download("wearers.csv", wearer_rows(wearers)).body

    assert b",'=1+1," in saved and b",'@x," in saved
    assert read_crew(saved, {}).wearers == read_crew(saved.decode(), {}).wearers == wearers


def test_a_european_sheet_changes_only_the_cells_that_it_fills():
    known = {"anna": WearerRecord("anna", "Anna", "diver", team="Deck")}

    crew = read_crew("ID;Team;Age;high_body_temp_c\r\nanna;;31;38,5\r\n;;;\r\n", known)

    limits = {"high_body_temp_c": 38.5}
    anna = WearerRecord("anna", "Anna", "diver", age_years=31, team="Deck", limits=limits)
    assert crew.wearers == [anna]
    assert known["anna"].limits == {}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'Crew of "Ask, May;\n\nId;Name;Profile;Worn at;Age\nanna;Anna\xa0Berg;Seafarer;Wrist;34',
        "sep=,\rID,Full name,PROFILE,placement,Age (years),,\ranna,Anna Berg,SEAFARER,wrist,34,,\r",
        "ID\t9412\n\tId\tName\tProfile\tWorn at\tAge\tNotes\n"
        "\tanna\tAnna Berg\tseafarer\twrist\t34.0",
        'id, name, profile, placement, age\n\n anna , "Anna Berg", seafarer, wrist, 34\n'
        "id, name, profile, placement, age\n",
    ],
)
def test_a_list_is_read_as_spreadsheets_save_it(text, encoding):
    assert read_crew(text.encode(encoding), {}).wearers == [ANNA]


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        (
            "cp1250",
            "Łukasz Wałęsa, Jiří Dvořák, Ivan Kovač, Marko Babić, Zofia Wiśniewska, Karel Čapek, "
            "Anna Kamińska, Petr Kučera, Gergő Szűcs, Ştefan Niţu, Zdeněk Němec, Đuro Jurić",
        ),
        (
            "cp1252",
            "Søren Sæther, Håkon Bjørnstad, Hélène Lefèvre, José Muñoz, João Gonçalves, "
            "Øystein Løken, Niccolò Cantù, Jürgen Weiß, Þórður Guðmundsson, Anaïs Benoît, André",
        ),
    ],
)
def test_names_survive_their_code_page_alone_and_together(code_page, names):
    everyone = names.split(", ")
    for crew in (everyone, *([name] for name in everyone)):
        text = "id;name" + "".join(f"\nw{n};{name}" for n, name in enumerate(crew))

        assert [w.name for w in read_crew(text.encode(code_page), {}).wearers] == crew


def test_the_code_page_can_be_named():
    crew = read_crew("id,name\na,Иван".encode("cp1251"), {}, code_page="cp1251")

    assert (crew.wearers[0].name, crew.code_page) == ("Иван", "cp1251")


def test_a_workbook_is_read_as_it_is_shown():
    def edit(book):
        book["Old"].sheet_state = "hidden"
        book["Crew"]["A5"].number_format = "000"
        book["Crew"]["XFD1048576"].number_format = "0.0"

    rows = [["Crew, May"], [], [*HEADER, None], ROW, [7], [1002.0]]
    saved = workbook(edit, Cover=[["Nordlys"]], Old=[["id"], ["x"]], Crew=rows, June=[["id"]])

    crew = read_crew(saved, {})

    assert crew.wearers == [ANNA, WearerRecord("007"), WearerRecord("1002")]
    assert crew.notes == ["Only the sheet 'Crew' is read, and not 'June'."]


def test_an_unknown_column_is_left_out_only_on_request_and_then_named():
    crew = read_crew("id,Cabin\na,9", {}, skip_unknown_columns=True)

    assert crew.wearers == [WearerRecord("a")]
    assert crew.notes == ["The column 'Cabin' is not known, and is left out."]


def test_stored_twins_can_be_changed_but_get_no_third():
    known = {name: WearerRecord(name) for name in ("ben", "Ben")}

    assert len(read_crew("id,age\nben,30\nBen,31", known).wearers) == 2
    with pytest.raises(BuddylineError, match=r"Line 2: .*only in case"):
        read_crew("id\nBEN", known)


def swollen_zip():
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(21 * 2**20))
    return saved.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "", "Line 1: The header needs the column id"),
        (lambda: "id,shoe\na,9", "Line 1: No column is called 'shoe'"),
        (lambda: "id,age,age_years\na,1,2", "Line 1: The header has the column age_years twice"),
        (lambda: "id\na\nb\na", "Line 4: The id a is there twice"),
        (lambda: "id\na\nA", "Line 3: There is a wearer 'a'"),
        (lambda: "Crew\n\nid,age\na,old", "Line 4: age_years must be a number"),
        (lambda: "id,name\n,Tomas", "Line 2: It has no id"),
        (lambda: "id,name\na,Berg, Tomas", "Line 2: It has more cells"),
        (lambda: "id,name,,\na,Berg, Tomas,", "Line 2: It has more cells"),
        (lambda: "id,apnoea_s\na,1", "Line 2: apnoea_s must be from 10"),
        (lambda: "id;submerged_s\na;3,600", "Line 2: submerged_s is 3,600, which reads two ways"),
        (lambda: 'id,name\na,"open\nb,c', "Line 2: A quotation mark"),
        (lambda: workbook(Crew=[[], HEADER, ["a", "A", "pilot"]]), "Line 3: Unknown profile"),
        (lambda: workbook(Crew=[ROW]), "The header needs the column id"),
        (lambda: workbook(Crew=[HEADER])[:-99], "cannot be read"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as xlsx"),
        (swollen_zip, "too large"),
    ],
)
def test_what_is_wrong_is_named(make, cause):
    with pytest.raises(BuddylineError, match=cause):
        read_crew(make(), {})


@given(st.text(alphabet='a1,;"\n\r\0 n.').map(str.encode) | st.binary())
def test_any_bytes_give_sound_wearers_or_a_clear_error(data):
    wearers = []
    with suppress(BuddylineError):
        wearers = read_crew(b"id,name,age\n" + data, {}).wearers

    assert all(wearer.id and 1 <= wearer.age_years <= 120 for wearer in wearers)


def test_heat_details_are_read_in_plain_words_and_come_back_from_a_download():
    wearers = read_crew("id,Clothing,Acclimatized\nann,Double layer,Yes\nbob,,\n", {}).wearers

    assert [(own.clothing, own.acclimatised) for own in wearers] == [
        ("double_layer", True),
        ("work_clothes", False),
    ]
    assert wearers[0].header(None).wearer.clothing == "double_layer"
    assert read_crew(download("wearers.csv", wearer_rows(wearers)).body, {}).wearers == wearers
    with pytest.raises(BuddylineError, match="Line 2: Unknown clothing 'fur'"):
        read_crew("id,clothing\nann,fur\n", {})
