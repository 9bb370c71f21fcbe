"""What the manual points to exists: its links, their anchors, and the files that it names."""

import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
CARDS = sorted(ROOT.glob("services/*/models/*/CARD.md"))
FOLDERS = r"\.ci|benchmarks|buddyline|deploy|docs|examples|firmware|gateway|protos|services|tests"
REPOSITORY_PATH = re.compile(rf"(?<![\w./-])(?:{FOLDERS})/[\w./-]*")
PLACEHOLDER = re.compile(r"\b(NAME|SERVICE|DEVICE)\b")


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.S)


@cache
def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page.read_text()))


def is_broken(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return not target.exists() or (anchor != "" and anchor not in anchors(target))


def missing_paths(page):
    code = re.findall(r"```.*?```|`[^`]+`", page.read_text(), re.S)
    named = {path.rstrip(".") for path in REPOSITORY_PATH.findall(" ".join(code))}
    return sorted(
        path for path in named if not (PLACEHOLDER.search(path) or (ROOT / path).exists())
    )


@pytest.mark.parametrize("page", PAGES + CARDS, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_named_file_exists(page):
    assert [link for link in links(page) if is_broken(page, link)] + missing_paths(page) == []


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link.partition("#")[0] for link in links(ROOT / "README.md")}

    assert set(PAGES[1:]) - linked == set()


def test_a_wrong_page_anchor_or_path_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `good` one, too\n[a](#a-good-one-too) [b](page.md#bad) [c](gone.md) [d](https://x.org)\n"
        "`gateway/main.py` `services/NAME/`\n```sh\npython tests/gone.py\n```"
    )

    assert [link for link in links(page) if is_broken(page, link)] == ["page.md#bad", "gone.md"]
    assert missing_paths(page) == ["tests/gone.py"]
