import pytest

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import UNLABELLED, load_labelled


def write(folder, labels="start,end,label\n0,6,rest\n4,9,stress\n"):
    folder.mkdir(exist_ok=True)
    rows = "".join(f"{index / 4},{2 + index % 3}\n" for index in range(40))
    (folder / "day.csv").write_text(f"time_s,eda_us\n{rows}")
    (folder / "day.labels.csv").write_text(labels)


def test_folders_name_the_people_and_one_can_be_chosen(tmp_path):
    write(tmp_path / "ada")
    write(tmp_path / "bo")

    assert [item.person for item in load_labelled(tmp_path)] == ["ada", "bo"]
    assert [item.person for item in load_labelled(tmp_path, "bo")] == ["bo"]
    with pytest.raises(BuddylineError, match="no labels in"):
        load_labelled(tmp_path, "cy")


def test_contradicting_labels_count_as_none(tmp_path):
    write(tmp_path)
    (item,) = load_labelled(tmp_path)

    labels = item.labels_at([1, 5, 8, 10], ["rest", "stress"])

    assert labels.tolist() == [0, UNLABELLED, 1, UNLABELLED]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("from,to\n0,1\n", "header"),
        ("start,end,label\n5,1,rest\n", "line 2"),
        ("start,end,label\n0,1,rest\nnoon,1,rest\n", "line 3"),
        ("start,end,label\n0,inf,rest\n", "line 2"),
    ],
)
def test_bad_labels_are_refused_with_their_place(tmp_path, labels, cause):
    write(tmp_path, labels)

    with pytest.raises(BuddylineError, match=cause):
        load_labelled(tmp_path)


def test_labels_without_a_recording_are_refused(tmp_path):
    write(tmp_path)
    (tmp_path / "day.csv").unlink()

    with pytest.raises(BuddylineError, match="exactly one recording"):
        load_labelled(tmp_path)
