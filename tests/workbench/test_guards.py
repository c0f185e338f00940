import socket
import urllib.error
import urllib.request

import pytest

from maintlab.workbench.folder import UPLOAD_LIMIT

TABLE = b"hours,status\n10,failed\n20,running\n"
STUDY = """format: 1
step: 1 year
horizon: 5 years
records: {file: PATH, asset: asset, time: year, unit: year, readings: {look: grade}}
components: {part: {states: [good, bad], wear: {good: {stay: {exponential: fit}}}}}
inspections: {look: {every: 1, reads: part}}
"""
PRIVATE = "asset,year,grade\nhidden,2000,good\nhidden,2005,bad\n"


@pytest.mark.parametrize(
    "path", ["/", "/?token=wrong", "/?token=é", "/api/folder", "/wrong/api/folder", "/static/app.js"]
)
def test_nothing_is_served_without_the_token(bench, path):
    refused = bench.open(path)
    assert refused.status_code == 401
    assert b"secret" not in refused.data


@pytest.mark.parametrize(
    "headers",
    [{"Host": "example.test:8123"}, {"Host": "127.0.0.1:9"}, {"Origin": "http://example.test"}, {"Origin": "null"}],
)
def test_other_hosts_and_origins_are_refused_even_with_the_token(bench, headers):
    assert bench.open("/secret/api/folder").status_code == 200
    assert bench.open("/secret/api/folder", headers=headers).status_code == 403
    assert bench.open("/secret/api/upload?name=a.csv", method="POST", data=TABLE, headers=headers).status_code == 403
    assert not list(bench.root.iterdir())


def test_the_page_may_load_only_from_its_own_address(bench):
    policy = bench.open("/?token=secret").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "script-src 'self';" in policy


def test_an_upload_stays_in_the_folder_and_replaces_nothing(bench):
    assert bench.upload("../../lives.csv", TABLE) == {"file": "lives.csv"}
    assert bench.upload("C:\\data\\lives.csv", TABLE) == {"file": "lives.csv"}
    assert bench.upload("lives.csv", TABLE + b"30,failed\n") == {"file": "lives-2.csv"}
    assert (bench.root / "lives.csv").read_bytes() == TABLE
    assert "not a table or a study" in bench.upload("numpy.py", b"1")["trouble"]["message"]
    assert sorted(path.name for path in bench.root.parent.rglob("*.*")) == ["lives-2.csv", "lives.csv"]


def test_an_upload_is_limited(bench):
    too_large = {"CONTENT_LENGTH": str(UPLOAD_LIMIT + 1)}
    assert bench.open("/secret/api/upload?name=a.csv", method="POST", environ_overrides=too_large).status_code == 413


def test_no_name_or_link_leads_out_of_the_folder(bench):
    outside = bench.root.parent / "private.csv"
    outside.write_text(PRIVATE)
    (bench.root / "link.csv").symlink_to(outside)
    assert bench.get("folder")["files"] == []
    for name in ("../private.csv", str(outside), "link.csv"):
        assert "outside the workbench's folder" in bench.get("data", file=name)["trouble"]["message"]
    assert bench.upload("link.csv", TABLE) == {"file": "link-2.csv"}
    assert outside.read_text() == PRIVATE
    assert b"hidden" not in bench.download("link-2.csv", "../../../private.csv").data


def test_no_path_in_a_study_leads_out_of_the_folder(bench):
    (bench.root.parent / "private.csv").write_text(PRIVATE)
    bench.upload("study.yaml", STUDY.replace("PATH", "../private.csv").encode())
    assert "outside the workbench's folder" in bench.get("data", file="study.yaml")["trouble"]["message"]
    bench.post("job", file="study.yaml", task="answer")
    assert "outside the workbench's folder" in bench.wait("study.yaml")["fault"]["message"]


@pytest.mark.parametrize("body", [[], {"values": 3}, {}])
def test_a_malformed_request_is_refused(bench, body):
    file = bench.post("example", name="barrier")["file"]
    given = {"file": file, "version": bench.get("file", file=file)["version"], **body} if body != [] else body
    assert bench.open("/secret/api/form", method="POST", json=given).status_code == 400


def test_the_command_prints_a_loopback_address_with_its_token(serving, tmp_path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serving(tmp_path / "new") as address:
        assert address.startswith("http://127.0.0.1:")
        assert b"<title>maintlab" in direct.open(address).read()
        with pytest.raises(urllib.error.HTTPError, match="401"):
            direct.open(address.partition("?")[0])


def test_a_port_in_use_is_named(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("serve", tmp_path, "--port", taken.getsockname()[1], "--no-browser")
    assert refused.status == 2 and "cannot be used" in refused.err
