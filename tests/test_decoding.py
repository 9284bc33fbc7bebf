"""Users' files come out as they were typed, however little they look like prose."""

import pytest

from ess_pipeline.files import decoded

NAMES = ["Zürich Nord", "€", "Preis [€/MWh]", "°C", "W/m²", "µ", "ÄÖÜ äöü ß", "„x“ ±§", "São João", "plain"]
FORMS = ["{}", "a: {}", "% {}\n", "time\t{}\n" + "0\t\t-\t|\n" * 3, "1;2,5\r\n" * 2000 + "{}", "# coding: cp850\n{}"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_survives_a_round_trip(encoding):
    for text in (form.format(name) for form in FORMS for name in NAMES):
        assert decoded(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_sign_at_the_end_of_a_large_file(encoding):
    """From 10 MB, the library decodes only a part at first."""
    text = "1;2,5\n" * 2_000_000 + "€"
    assert decoded(text.encode(encoding))[-3:] == text[-3:]


def test_comments_in_any_other_code_page_leave_the_numbers_readable():
    assert decoded("% für\n1 2".encode("cp850")).endswith("\n1 2")


def test_a_given_encoding_is_the_only_one_tried():
    assert decoded("Łódź".encode("cp1250"), "cp1250") == decoded("Łódź".encode("utf-8-sig"), "utf-8") == "Łódź"
    with pytest.raises(UnicodeError):
        decoded("Zürich".encode("cp1252"), "utf-8")
