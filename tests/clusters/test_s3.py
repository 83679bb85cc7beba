"""Stores on S3, against moto's server."""

import json
import os
import sys
import uuid

import pytest

KEY_ID, SECRET = "dummy-key-id-5f1c", "dummy-secret-9b27"


@pytest.fixture(scope="module")
def endpoint(services):
    for name in ("s3fs", "moto", "flask"):
        services.need_module(name)
    port = services.free_port()
    services.module("moto.server", "-H", "127.0.0.1", "-p", port).says("Running on")
    return f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(endpoint, lab, monkeypatch):
    """A client of moto. This process and its children can find no other S3 and no other keys."""
    import botocore.session

    for name in [
        n for n in os.environ if n.startswith(("AWS_", "FSSPEC_")) or "PROXY" in n.upper()
    ]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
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


def objects(s3, bucket):
    keys = [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]
    return {key: s3.get_object(Bucket=bucket, Key=key)["Body"].read() for key in keys}


def test_a_store_is_run_killed_resumed_extended_and_repaired(lab, s3, bucket):
    store = f"s3://{bucket}/my sweeps/out.zarr"
    s3.put_object(Bucket=bucket, Key="my sweeps/out.zarr.txt", Body=b"a neighbour")

    lab.hold()
    run = lab.run("--workers", 1, "--replications", 100, store=store)
    lab.held(run)
    run.until(lambda: any("/journal/" in key for key in objects(s3, bucket)), "it had results")
    run.kill()
    lab.release()
    status = json.loads(lab.xicalc("status", store, "--json").ends())
    assert 0 < status["done"] < status["total"]

    assert "all of it" not in lab.run("--workers", 1, "--replications", 100, store=store).ends()
    assert "33.3% of it" in lab.run("--workers", 2, store=store).ends()

    chunks = [key for key in objects(s3, bucket) if "/estimate/c/" in key]
    s3.put_object(Bucket=bucket, Key=chunks[0], Body=b"rubbish")
    s3.delete_object(Bucket=bucket, Key=chunks[-1])
    assert "2 damaged files" in lab.xicalc("verify", store).ends(1)
    lab.xicalc("verify", store, "--repair", "--study", lab.study, "--workers", 1).ends()
    assert "no damage" in lab.xicalc("verify", store).ends()

    script = f"""
import numpy, pipeline, xarray
numpy.save("plain", xarray.open_zarr({store!r}, consolidated=False).estimate.values)
numpy.save("ours", pipeline.open_results({store!r}).estimate.values)
"""
    lab.spawn(sys.executable, "-c", script).ends()
    for name in ("plain.npy", "ours.npy"):
        assert (lab.folder / name).read_bytes().endswith(lab.expected.estimate.values.tobytes())

    stored = objects(s3, bucket)
    assert stored.pop("my sweeps/out.zarr.txt") == b"a neighbour"
    for key, data in stored.items():  # a copy of the objects is the store
        (lab.folder / key).parent.mkdir(parents=True, exist_ok=True)
        (lab.folder / key).write_bytes(data)
    lab.assert_same_as_local(lab.folder / "my sweeps/out.zarr")
    assert not [key for key in stored if "/runs/" in key]
    everything = b"".join([*stored.values(), *(c.output.encode() for c in lab.commands)])
    assert KEY_ID.encode() not in everything
    assert SECRET.encode() not in everything


def test_a_missing_bucket_is_named_and_not_made(lab, s3):
    assert "no bucket 'absent'" in lab.run(store="s3://absent/out.zarr").ends(2)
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
    output = lab.run(store=f"s3://{KEY_ID}:{SECRET}@bucket/out.zarr").ends(2)
    assert "Credentials go in the environment" in output
    assert SECRET not in output


def test_other_objects_in_the_stores_place_are_left_alone(lab, s3, bucket):
    s3.put_object(Bucket=bucket, Key="file", Body=b"mine")
    s3.put_object(Bucket=bucket, Key="folder/file", Body=b"mine")
    for place in ("file", "folder", ""):
        assert "not an xicalc store" in lab.run(store=f"s3://{bucket}/{place}").ends(2)
    assert objects(s3, bucket) == {"file": b"mine", "folder/file": b"mine"}
