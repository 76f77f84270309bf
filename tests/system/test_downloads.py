import socket
import threading
from hashlib import sha256

import pytest
from loopback import serving

from fresco_bench.errors import UnavailableError
from fresco_bench.system import downloads
from fresco_bench.system.downloads import PublicFile

CONTENT = b"hello world\n"
SHA256 = sha256(CONTENT).hexdigest()
GIT_NAME = "3b18e512dba79e4c8300dd08aeb37f8e728b8dad"  # From `git hash-object`.


@pytest.fixture
def server(monkeypatch):
    with serving({"good": CONTENT, "bad": b"<html>Sign in</html>", "cut": CONTENT}, monkeypatch) as running:
        yield running


@pytest.mark.parametrize("pin", [{"sha256": SHA256}, {"git_blob_sha1": GIT_NAME}])
def test_mirrors_are_tried_in_turn_and_the_download_is_kept(server, pin):
    address, asked = server
    file = PublicFile("a/b.bin", tuple(f"{address}/{name}" for name in ("gone", "bad", "cut", "good")), **pin)
    assert file.find() is None
    assert file.fetch().read_bytes() == CONTENT
    assert file.fetch() == file.find() == file.cached
    assert asked == ["gone", "bad", "cut", "good"]
    assert list(file.cached.parent.iterdir()) == [file.cached]


@pytest.mark.parametrize(("name", "cause"), [("gone", "404"), ("bad", "checksum"), ("cut", "broke off")])
def test_a_failed_download_leaves_nothing_and_is_not_tried_again(server, tmp_path, name, cause):
    address, asked = server
    file = PublicFile("a/b.bin", (f"{address}/{name}",), SHA256)
    for _ in range(2):
        with pytest.raises(UnavailableError, match=cause) as error:
            file.fetch()
    assert str(tmp_path / "data/a/b.bin") in str(error.value)
    assert asked == [name]
    assert not list(file.cached.parent.iterdir())


def test_a_web_page_is_not_taken_for_an_unpinned_archive(server):
    with pytest.raises(UnavailableError, match="form of the file"):
        PublicFile("a/b.zip", (f"{server[0]}/bad",)).fetch()


def test_a_damaged_cache_is_replaced(server):
    file = PublicFile("a/b.bin", (f"{server[0]}/good",), SHA256)
    file.fetch().write_bytes(b"damaged")
    assert file.fetch().read_bytes() == CONTENT


@pytest.mark.parametrize("place", ["data/a/b.bin", "data/b.bin"])
def test_the_users_copy_goes_first(server, tmp_path, place):
    (tmp_path / place).parent.mkdir(parents=True)
    (tmp_path / place).write_bytes(b"mine")
    assert PublicFile("a/b.bin", (f"{server[0]}/good",), SHA256).fetch() == tmp_path / place
    assert server[1] == []


def test_offline_no_server_is_asked(server, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_OFFLINE", "1")
    with pytest.raises(UnavailableError, match="FRESCO_BENCH_OFFLINE"):
        PublicFile("a/b.bin", (f"{server[0]}/good",), SHA256).fetch()
    assert server[1] == []


def test_a_name_lookup_that_hangs_is_given_up(server, monkeypatch):
    released = threading.Event()

    def hang(*_):
        released.wait(30)
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(downloads, "CONNECT_SECONDS", 0.05)
    with pytest.raises(UnavailableError, match="no connection"):
        PublicFile("a/b.bin", (f"{server[0]}/good",), SHA256).fetch()
    released.set()


def test_a_silent_server_is_given_up(server, monkeypatch):
    monkeypatch.setattr(downloads, "SILENCE_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(UnavailableError, match="Timeout"):
        PublicFile("a/b.bin", (f"http://127.0.0.1:{silent.getsockname()[1]}/b",), SHA256).fetch()
