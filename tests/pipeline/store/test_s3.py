"""Stores on S3, against moto's server and against SeaweedFS, which is a real one."""

import contextlib
import os
import sys
import threading
import uuid

import numpy as np
import pytest
from sweeps import assert_same_cube, in_process

import pipeline
from pipeline import InputError, RunError
from pipeline.store import files, lease

KEY_ID, SECRET = "dummy-key-id-5f1c", "dummy-secret-9b27"


class Provider:
    """Stands before moto. A test's `rule` sees each request, and may answer it with an error."""

    def __init__(self, moto):
        self.moto, self.rule = moto, None

    def __call__(self, request, respond):
        error = self.rule and self.rule(request)
        if not error:
            return self.moto(request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        status, code = error
        respond(f"{status} {code}", [("Content-Type", "application/xml")])
        body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body.encode()]


@pytest.fixture(scope="module")
def server(services):
    for name in ("s3fs", "moto", "flask"):
        services.need_module(name)
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    server = make_server("127.0.0.1", 0, Provider(create_backend_app("s3")), threaded=True)
    thread = threading.Thread(target=server.serve_forever, daemon=True)
    thread.start()
    yield server
    server.shutdown()
    thread.join()


@pytest.fixture
def provider(server):
    yield server.app
    server.app.rule = None


@pytest.fixture(scope="module")
def seaweedfs(services):
    """The port of its S3 server."""
    services.need_module("s3fs")
    [weed] = services.need("weed")
    port, folder = services.free_port(), services.folder / "weed"
    folder.mkdir()
    flags = ["-ip=127.0.0.1", "-master.telemetry=false", f"-dir={folder}", "-volume.max=100"]
    flags += ["-master.volumeSizeLimitMB=16", "-s3", f"-s3.port={port}"]
    flags += ["-s3.port.iceberg=0", "-s3.port.lance=0", f"-s3.port.grpc={services.free_port()}"]
    for part in ("master", "volume", "filer"):
        flags += [f"-{part}.{name}={services.free_port()}" for name in ("port", "port.grpc")]
    keys = {"AWS_ACCESS_KEY_ID": KEY_ID, "AWS_SECRET_ACCESS_KEY": SECRET}
    server = services.spawn(
        weed, "server", *flags, env=keys | {"AWS_EC2_METADATA_DISABLED": "true"}
    )
    server.until(lambda: ("127.0.0.1", port) in services.listeners(server.family()), "it was up")
    assert {address.ip for address in services.listeners(server.family())} == {"127.0.0.1"}
    return port


@pytest.fixture
def port(request):
    if getattr(request, "param", "moto") == "seaweedfs":
        return request.getfixturevalue("seaweedfs")
    return request.getfixturevalue("server").port


on_both = pytest.mark.parametrize(
    "port", ["moto", pytest.param("seaweedfs", marks=pytest.mark.slow)], indirect=True
)


@pytest.fixture
def s3(port, monkeypatch):
    """A client. This process and its children can find no other S3 and no other keys."""
    import botocore.session
    import s3fs

    s3fs.S3FileSystem.clear_instance_cache()  # which would remember another test's server

    for name in [
        n for n in os.environ if n.startswith(("AWS_", "FSSPEC_")) or "PROXY" in n.upper()
    ]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    client = botocore.session.get_session().create_client("s3")
    yield client
    client.close()


@pytest.fixture
def bucket(s3):
    name = f"bucket-{uuid.uuid4().hex}"
    s3.create_bucket(Bucket=name)
    return name


def keys_in(s3, bucket):
    return [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]


def objects(s3, bucket):
    keys = keys_in(s3, bucket)
    return {key: s3.get_object(Bucket=bucket, Key=key)["Body"].read() for key in keys}


@pytest.mark.slow
@on_both
def test_a_store_is_run_killed_resumed_extended_and_repaired(lab, s3, bucket, threads, capsys):
    store = f"s3://{bucket}/my sweeps/out.zarr"
    s3.put_object(Bucket=bucket, Key="my sweeps/out.zarr.txt", Body=b"a neighbour")

    lab.hold()
    run = lab.run("--workers", 1, "--replications", 100, store=store)
    lab.held(run)
    run.until(lambda: any("/journal/" in key for key in keys_in(s3, bucket)), "it had results")
    run.kill()
    lab.release()
    status = pipeline.status(store)
    assert 0 < status["done"] < status["total"]

    pipeline.run(pipeline.Study.from_file(lab.study, replications=100), store, threads)
    said = capsys.readouterr().err
    assert "To compute" in said
    assert "all of it" not in said
    assert "33.3% of it" in lab.run("--workers", 2, store=store).ends()

    chunks = [key for key in keys_in(s3, bucket) if "/estimate/c." in key]
    s3.put_object(Bucket=bucket, Key=chunks[0], Body=b"rubbish")
    s3.delete_object(Bucket=bucket, Key=chunks[-1])
    assert len(pipeline.verify(store).damaged) == 2
    pipeline.verify(store, repair=True, study=lab.study, client=threads)
    said += capsys.readouterr().err
    assert not pipeline.verify(store).damaged

    script = f"""
import numpy, xarray
numpy.save("plain", xarray.open_zarr({store!r}, consolidated=False).estimate.values)
"""
    lab.spawn(sys.executable, "-c", script).ends()  # since zarr leaves its connections open
    for estimates in (
        np.load(lab.folder / "plain.npy"),
        pipeline.open_results(store).estimate.values,
    ):
        assert estimates.tobytes() == lab.expected.estimate.values.tobytes()

    stored = objects(s3, bucket)
    assert stored.pop("my sweeps/out.zarr.txt") == b"a neighbour"
    for key, data in stored.items():  # a copy of the objects is the store
        (lab.folder / key).parent.mkdir(parents=True, exist_ok=True)
        (lab.folder / key).write_bytes(data)
    lab.assert_same_as_local(lab.folder / "my sweeps/out.zarr")
    assert not [key for key in stored if "/runs/" in key]
    said += "".join(command.output for command in lab.commands)
    everything = b"".join([*stored.values(), said.encode()])
    assert KEY_ID.encode() not in everything
    assert SECRET.encode() not in everything


@on_both
def test_one_estimator_of_several_is_read(threads, s3, bucket, tmp_path):
    estimators = ["raw", "normalized", "spearman"]
    study = pipeline.Study(models="linear", sigma=0.5, n=20, replications=50, estimators=estimators)
    remote = pipeline.run(study, f"s3://{bucket}/out.zarr", threads, quiet=True)
    local = pipeline.run(study, tmp_path / "out.zarr", threads, quiet=True)
    for name in estimators:
        assert_same_cube(remote.sel(estimator=name), local.sel(estimator=name))


@on_both
def test_the_server_refuses_a_write_whose_condition_is_outdated(store, monkeypatch):
    """The request is held back between the check of the lease and the write."""
    store.write("chunk", b"early", OLD)
    put_if = type(store)._put_if

    def delayed(*arguments):
        monkeypatch.setattr(type(store), "_put_if", put_if)
        store.create(NEW, b"{}")
        store.remove(OLD.rpartition("/")[0])
        store.write("chunk", b"next run", NEW)
        return put_if(*arguments)

    monkeypatch.setattr(type(store), "_put_if", delayed)
    with pytest.raises(files.LeaseLostError):
        store.write("chunk", b"late", OLD)
    assert store.read("chunk") == b"next run"


def test_a_missing_bucket_is_named_and_not_made(lab, s3):
    with pytest.raises(InputError, match="no bucket 'absent'"):
        pipeline.run(lab.study, "s3://absent/out.zarr")
    assert "absent" not in [entry["Name"] for entry in s3.list_buckets()["Buckets"]]


def test_missing_credentials_are_explained(lab, bucket, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "AWS_ACCESS_KEY_ID" in lab.run(store=f"s3://{bucket}/out.zarr").ends(1)


def test_an_endpoint_that_is_down_is_an_error_without_its_password(lab, s3):
    env = {"AWS_ENDPOINT_URL": f"http://me:{SECRET}@127.0.0.1:{lab.free_port()}"}
    output = lab.run(store="s3://some/out.zarr", env=env | {"AWS_MAX_ATTEMPTS": "1"}).ends(1)
    assert "cannot read the store s3://some/out.zarr" in output
    assert SECRET not in output


def test_credentials_in_the_url_are_refused_and_not_repeated(lab, s3):
    store = f"s3://{KEY_ID}:{SECRET}@bucket/out.zarr"
    done = in_process("run", lab.study, "--store", store, code=2)
    output = done.stdout + done.stderr
    assert "Credentials go in the environment" in output
    assert SECRET not in output


def test_other_objects_in_the_stores_place_are_left_alone(lab, s3, bucket):
    s3.put_object(Bucket=bucket, Key="file", Body=b"mine")
    s3.put_object(Bucket=bucket, Key="folder/file", Body=b"mine")
    for place in ("file", "folder", ""):
        with pytest.raises(InputError, match="not an xicalc store"):
            pipeline.run(lab.study, f"s3://{bucket}/{place}")
    assert objects(s3, bucket) == {"file": b"mine", "folder/file": b"mine"}


CONDITIONS = ("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH")
OLD, NEW = f"{lease.RUNS}/old/lease.json", f"{lease.RUNS}/new/lease.json"


def honours_conditions(request):
    return None


def ignores_conditions(request):
    for name in CONDITIONS:
        request.pop(name, None)


def refuses_conditions(request):
    return (501, "NotImplemented") if request.keys() & CONDITIONS else None


def misreads_conditions(request):
    return (412, "PreconditionFailed") if "HTTP_IF_MATCH" in request else None


@pytest.fixture
def store(bucket):
    store = files.at(f"s3://{bucket}/out.zarr")
    store.create(OLD, b"first beat")
    return store


def take_over_during_the_next_put(provider, store, then=lambda: None):
    """Hold a request back, as a slow network might, until another run has the store."""
    usual = provider.rule or honours_conditions

    def rule(request):
        if request["REQUEST_METHOD"] == "PUT":
            provider.rule = usual
            store.create(NEW, b"{}")
            store.remove(OLD.rpartition("/")[0])
            then()
        return usual(request)

    provider.rule = rule


@pytest.mark.parametrize(
    "kind", [honours_conditions, ignores_conditions, refuses_conditions, misreads_conditions]
)
def test_a_heartbeat_that_lands_after_a_takeover_gives_no_right_to_write(provider, store, kind):
    provider.rule = kind
    for data in (b"one", b"two"):
        store.write("chunk", data, OLD)
        store.write(OLD, data, OLD)
    take_over_during_the_next_put(provider, store)
    with contextlib.suppress(files.LeaseLostError):
        store.write(OLD, b"late beat", OLD)
    assert (store.read(OLD) is None) == (kind is honours_conditions)
    for key in (OLD, "chunk"):
        with pytest.raises(files.LeaseLostError):
            store.write(key, b"late", OLD)
    assert store.read("chunk") == b"two"


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize("key", ["_xicalc/manifest.json", "zarr.json", "estimate/c.0"])
def test_a_late_write_does_not_replace_what_the_next_run_wrote(provider, store, key, exists):
    if exists:
        store.write(key, b"early", OLD)
    take_over_during_the_next_put(provider, store, lambda: store.write(key, b"next run", NEW))
    with pytest.raises(files.LeaseLostError):
        store.write(key, b"late", OLD)
    assert store.read(key) == b"next run"


def test_a_put_that_meets_a_conflict_is_repeated_with_its_condition(provider, store):
    conditions = []

    def rule(request):
        if request["REQUEST_METHOD"] == "PUT":
            conditions.append(request.get("HTTP_IF_NONE_MATCH"))
        is_early = request["REQUEST_METHOD"] == "PUT" and len(conditions) < 4
        return (409, "ConditionalRequestConflict") if is_early else None

    provider.rule = rule
    store.write("chunk", b"data", OLD)
    assert (store.read("chunk"), conditions) == (b"data", ["*"] * 4)


@pytest.mark.parametrize(
    ("code", "blamed", "cleared"),
    [
        ("AccessDenied", "s3:ListBucket", "AWS_ACCESS_KEY_ID"),
        ("InvalidAccessKeyId", "AWS_ACCESS_KEY_ID", "s3:ListBucket"),
    ],
)
def test_missing_permissions_are_told_from_wrong_credentials(
    provider, store, code, blamed, cleared
):
    provider.rule = lambda request: (403, code)
    for operation in (store.read, store.names):
        with pytest.raises(RunError, match=blamed) as raised:
            operation("absent")
        assert cleared not in str(raised.value)


def test_it_is_enough_to_be_allowed_to_list_the_store(provider, store):
    def hide(request):
        is_read = request["REQUEST_METHOD"] != "PUT"
        is_hidden = request["PATH_INFO"].endswith("/hidden")
        return (403, "AccessDenied") if is_read and is_hidden else None

    provider.rule = hide
    assert store.read("hidden") is None
    store.write("hidden", b"data", OLD)
    with pytest.raises(RunError, match="s3:GetObject"):  # it exists, so this is a true refusal
        store.read("hidden")


def test_a_store_is_merged_to_s3_and_packed_and_merged_from_it(s3, bucket, tmp_path, pytestconfig):
    released = pytestconfig.rootpath / "tests" / "released" / "built_ins" / "store.zarr"
    store = f"s3://{bucket}/all.zarr"
    pipeline.merge([released], store)
    before = objects(s3, bucket)
    with pytest.raises(InputError, match="outside the inputs"):
        pipeline.merge([store], f"{store}/inner")
    pipeline.merge([store, pipeline.pack(store, tmp_path / "all.zip")], tmp_path / "live")
    assert pipeline.open_results(tmp_path / "live").equals(pipeline.open_results(released))
    assert objects(s3, bucket) == before
