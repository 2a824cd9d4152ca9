"""A mock of S3 on 127.0.0.1, whose requests a test can see and spoil."""

import logging
import threading
from contextlib import contextmanager
from itertools import count

import pytest

from tests.conformance.needs import need_module

SECRET = "made-up-secret-0123456789"
_names = count()


class Bucket:
    def __init__(self, client, endpoint):
        self.client, self.name = client, f"bucket-{next(_names)}"
        self.address = f"s3://{self.name}"
        self.options = {"key": "made-up", "secret": SECRET, "endpoint_url": endpoint}
        self.options["config_kwargs"] = {"retries": {"total_max_attempts": 1}}
        self.requests, self.spoil = [], lambda method, path: None
        client.create_bucket(Bucket=self.name)

    def put(self, files):
        for key, data in files.items():
            self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def contents(self, prefix, hidden=False):
        listed = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", ())
        return {
            key.removeprefix(prefix): self.client.get_object(Bucket=self.name, Key=key)[
                "Body"
            ].read()
            for key in (one["Key"] for one in listed)
            if hidden or ".histretinex" not in key
        }


@contextmanager
def mock_s3():
    """Give a function that makes a new bucket. Its `spoil` may return a status and a code."""
    boto3, _ = need_module("boto3"), need_module("s3fs")
    moto = need_module("moto.server")
    from werkzeug.serving import make_server

    inner, buckets = moto.create_backend_app("s3"), {}

    def app(environment, respond):
        method, path = environment["REQUEST_METHOD"], environment["PATH_INFO"]
        if bucket := buckets.get(path.split("/")[1]):
            bucket.requests.append((method, path))
            if fault := bucket.spoil(method, path):
                environment["wsgi.input"].read(int(environment.get("CONTENT_LENGTH") or 0))
                respond(f"{fault[0]} Spoilt", [("Content-Type", "application/xml")])
                said = f"<Error><Code>{fault[1]}</Code><Message>no: {SECRET}</Message></Error>"
                return [] if method == "HEAD" else [said.encode()]  # HTTP allows HEAD no body
        return inner(environment, respond)

    logging.getLogger("werkzeug").disabled = True
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    with pytest.MonkeyPatch.context() as patch:
        settings = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
        for name, value in (settings | {"no_proxy": "127.0.0.1"}).items():
            patch.setenv(name, value)
        keys = {"aws_access_key_id": "made-up", "aws_secret_access_key": SECRET}
        client = boto3.client("s3", endpoint_url=endpoint, **keys)

        def new():
            bucket = Bucket(client, endpoint)
            return buckets.setdefault(bucket.name, bucket)

        try:
            yield new
        finally:
            server.shutdown()
