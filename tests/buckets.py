"""An S3 bucket on a moto server that listens on loopback, with dummy credentials."""

import contextlib

import fsspec
import pytest

SECRET = "dummy-secret-for-moto"
NO_OTHER_HOST = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_DEFAULT_REGION": "us-east-1",
    "NO_PROXY": "127.0.0.1",
}


@contextlib.contextmanager
def bucket(name, in_front=lambda app: app):
    """fsspec's options for the bucket. The environment has them too, for commands.

    `in_front` wraps the server's WSGI application, to make faults.
    """
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    server._server.app = in_front(server._server.app)
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    credentials = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_ENDPOINT_URL": endpoint,
    }
    options = {"key": "dummy", "secret": SECRET, "endpoint_url": endpoint}
    with pytest.MonkeyPatch.context() as patch:
        for variable, value in (NO_OTHER_HOST | credentials).items():
            patch.setenv(variable, value)
        fsspec.get_filesystem_class("s3").clear_instance_cache()  # they would keep an earlier endpoint
        fsspec.filesystem("s3", **options).mkdir(name)
        try:
            yield options
        finally:
            server.stop()
