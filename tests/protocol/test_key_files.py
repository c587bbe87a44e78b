import os

import pytest

from relayd.protocol.keys import KeyFileError, generate, read_keys, read_owners, scan_owners


def test_no_secret_can_be_read_by_a_group(tmp_path):
    assert [path.stat().st_mode & 0o077 for path in generate(tmp_path, ["a"], ["op"])] == [0, 0, 0]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_root_gives_the_folders_owner_all_that_the_daemon_reads_and_no_other_secret(tmp_path):
    os.chown(tmp_path, 4321, 4321)
    generate(tmp_path, ["a"], ["op"])
    kept = {path.name for path in tmp_path.rglob("*") if path.stat().st_uid != 4321}
    assert kept == {"a.key_secret", "op.key_secret"}


def test_a_bad_file_hides_no_other_key_and_a_copy_makes_no_operator(tmp_path):
    generate(tmp_path, ["a"], ["op"])
    (tmp_path / "operators/copy.key").write_bytes((tmp_path / "nodes/a.key").read_bytes())
    (tmp_path / "nodes/overflow.key").write_text(f'public-key = "{"#" * 40}"')
    (tmp_path / "nodes/empty.key").touch()
    os.mkfifo(tmp_path / "nodes/pipe.key")
    owners, faults = scan_owners(tmp_path)
    assert sorted(owners.values()) == [("a", False), ("op", True)]
    assert len(faults) == 4
    with pytest.raises(KeyFileError, match=r"empty\.key: no valid public-key"):
        read_owners(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_key_file_reads_the_same_however_an_editor_saved_it(tmp_path, encoding, newline):
    _, path = generate(tmp_path, ["a"], [])
    keys = read_keys(path, "public", "secret", "server")
    path.write_text(path.read_text(), encoding, newline=newline)
    assert read_keys(path, "public", "secret", "server") == keys


def test_a_file_of_blank_lines_is_refused(tmp_path):
    (path := tmp_path / "blank.key").write_bytes(b"\n" * 65536)
    with pytest.raises(KeyFileError, match="no valid public-key"):
        read_keys(path, "public")
