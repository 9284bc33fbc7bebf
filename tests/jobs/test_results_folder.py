"""Nothing of the user's is lost, and a results folder holds one whole study."""

import shutil
from pathlib import Path

import pytest
from tiny_study import contents

from ess_pipeline import InputError, read_results
from ess_pipeline.files import write_json, write_text
from ess_pipeline.jobs.results_folder import check_results_folder, publishing
from ess_pipeline.study.sweep import expand

FOLDER = Path("results/mine")
SITE = {"latitude": 47, "longitude": 8, "timezone": "UTC"}
SWEEP = {"sweep": [{"name": "=a"}, {"name": "b"}]}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(**keys):
    return expand({"name": "mine"} | keys)


def publish(campaign, mark, names=("sizes.csv", "inputs/load.csv")):
    with publishing(campaign) as folder:
        for case in campaign.cases:
            write_json(folder / case / "summary.json", {"message": mark})
            for name in names:
                write_text(folder / case / name, f"bus\n{mark}\n")
        if not campaign.is_single:
            cases = (f"'{case}" if case.startswith("=") else case for case in campaign.cases)
            write_text(folder / "campaign.csv", "\n".join(["case", *cases]))


@pytest.mark.parametrize("name", ["report.html", "config.yaml", "inputs/load.csv", "year", "summary.json/note.txt"])
def test_a_file_that_no_run_wrote_is_in_the_way(name):
    write_text(FOLDER / name, "mine")
    with pytest.raises(InputError, match=f"would replace {FOLDER / name.removesuffix('/note.txt')}, which no run"):
        check_results_folder(study())


@pytest.mark.parametrize("name", ["config.yaml", "sizes.csv"])
def test_a_result_file_that_was_edited_is_the_users(name):
    publish(study(), "old", ["config.yaml", "sizes.csv"])
    write_text(FOLDER / name, "mine")
    with pytest.raises(InputError, match=f"would replace {FOLDER / name}, which no run wrote as it is now"):
        check_results_folder(study())
    publish(study(**SWEEP), "new")
    assert (FOLDER / name).read_text() == "mine"


def test_a_file_that_appears_during_the_run_is_not_replaced_either():
    write_text(FOLDER / "sizes.csv", "mine")
    with pytest.raises(InputError, match="which no run wrote"):
        publish(study(), "new")
    assert contents(FOLDER) == {"sizes.csv": b"mine"}


@pytest.mark.parametrize(
    "keys",
    [{"storage": {"fixed": str(FOLDER)}}, {"site": SITE, "data": {"load": "linked/load.csv"}}],
    ids=["its own plan", "its own table, through a link"],
)
def test_an_input_is_never_replaced(keys):
    publish(study(), "old")
    Path("linked").symlink_to(FOLDER / "inputs")
    with pytest.raises(InputError, match="which this study reads"):
        check_results_folder(study(**keys))


def test_earlier_results_go_and_the_users_files_and_copies_stay():
    publish(study(**SWEEP), "old")
    shutil.copytree(FOLDER / "b", FOLDER / "kept")
    write_text(FOLDER / "b/inputs/notes.txt", "mine")
    kept = {name for name in contents(FOLDER) if name.startswith("kept/")}
    publish(study(), "new", ["sizes.csv"])
    assert contents(FOLDER).keys() == {".written.json", "summary.json", "sizes.csv", "b/inputs/notes.txt", *kept}
    assert not (FOLDER / "=a").exists()


def test_an_earlier_case_stays_while_the_study_reads_it():
    publish(study(**SWEEP), "old")
    publish(study(storage={"fixed": str(FOLDER / "b")}), "new")
    assert [read_results(folder).summary["message"] for folder in (FOLDER, FOLDER / "b")] == ["new", "old"]


@pytest.mark.parametrize("keys", [{}, SWEEP], ids=["study", "campaign"])
def test_whichever_move_fails_the_old_study_stays_whole_and_no_mix_ever_opens(keys, monkeypatch):
    publish(study(**keys), "old")
    before, rename = contents(FOLDER), Path.rename

    def marks():
        try:
            read_results(FOLDER)
        except InputError:
            return None
        return sorted(path.read_text() for path in FOLDER.rglob("*.csv") if ".publishing" not in path.parts)

    def failing(source, target):
        nonlocal moves_left
        opened.append(marks())
        moves_left -= 1
        if moves_left == -1:
            raise PermissionError("open in a spreadsheet")
        return rename(source, target)

    old, opened = marks(), []
    monkeypatch.setattr(Path, "rename", failing)
    for moves_left in range(2 * len(before)):  # noqa: B007
        with pytest.raises(PermissionError):
            publish(study(**keys), "new")
        assert contents(FOLDER) == before
    assert all(each in (None, old) for each in opened)


def test_a_write_that_fails_changes_nothing():
    publish(study(), "old")
    before = contents(FOLDER)
    with pytest.raises(OSError, match="full"), publishing(study()) as folder:
        write_text(folder / "sizes.csv", "new")
        raise OSError("the disk is full")
    assert contents(FOLDER) == before
