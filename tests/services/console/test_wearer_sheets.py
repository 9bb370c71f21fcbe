from contextlib import suppress

import pytest
from buddyline.services.console.sheets import download, read_wearers, wearer_rows
from hypothesis import given
from hypothesis import strategies as st

from buddyline.errors import BuddylineError
from buddyline.store.records import WearerRecord


def test_a_download_holds_no_formula_and_comes_back_the_same():
    names = ["<b>=1+1", "=1+1", "@x", "'quoted'", 'Åse "A", jr']
    wearers = [WearerRecord(f"w{n}", name) for n, name in enumerate(names)]
    wearers[0].limits["apnoea_s"] = 30

    text = download("wearers.csv", wearer_rows(wearers)).body.decode()

    assert ",'=1+1," in text and ",'@x," in text
    assert read_wearers(text, {}) == wearers


def test_a_european_sheet_changes_only_the_cells_that_it_fills():
    known = {"anna": WearerRecord("anna", "Anna", "diver", team="Deck")}

    (anna,) = read_wearers("ID;Team;Age;high_body_temp_c\r\nanna;;31;38,5\r\n;;;\r\n", known)

    limits = {"high_body_temp_c": 38.5}
    assert anna == WearerRecord("anna", "Anna", "diver", age_years=31, team="Deck", limits=limits)
    assert known["anna"].limits == {}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "Line 1: The header needs the column id"),
        ("id,shoe\na,9", "Line 1: No column is called 'shoe'"),
        ("id\na\nb\na", "Line 4: The id a is there twice"),
        ("id,age\na,old", "Line 2: age_years must be a number"),
        ("id,name\na,Berg, Tomas", "Line 2: It has more cells"),
        ("id,apnoea_s\na,1", "Line 2: apnoea_s must be from 10"),
        ('id,name\na,"open', "Line 2: unexpected end"),
    ],
)
def test_a_wrong_line_is_named(text, cause):
    with pytest.raises(BuddylineError, match=cause):
        read_wearers(text, {})


@given(st.text(alphabet='a1,;"\n\r\0 n.'))
def test_any_text_gives_sound_wearers_or_a_clear_error(text):
    wearers = []
    with suppress(BuddylineError):
        wearers = read_wearers(f"id,name,age\n{text}", {})

    assert all(wearer.id and 1 <= wearer.age_years <= 120 for wearer in wearers)
