"""An S3 server on loopback: SeaweedFS, with its telemetry off."""

import json
import subprocess
from pathlib import Path

from tests.servers.local import program
from tools.local import free_port, is_listening, wait_for

BUCKET, ACCESS_KEY, SECRET_KEY = "checkpoints", "osmc", "a-secret-for-tests"


class SeaweedFS:
    def __init__(self, folder):
        self._weed = program("weed")
        self._folder, self._process = Path(folder), None
        self._ports = {part: free_port() for part in ("master", "volume", "filer", "s3")}
        # An explicit endpoint and key, so that the client never looks for either elsewhere.
        self.options = {
            "endpoint": f"http://127.0.0.1:{self._ports['s3']}",
            "region": "us-east-1",
            "access_key_id": ACCESS_KEY,
            "secret_access_key": SECRET_KEY,
        }

    def __enter__(self):
        user = {
            "name": "osmc",
            "credentials": [{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}],
            "actions": ["Admin", "Read", "Write", "List"],
        }
        (self._folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = [
            *(self._weed, "server", f"-dir={self._folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
            *("-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=20"),
            *("-volume.minFreeSpace=10MiB", "-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"),
            *(f"-{part}.port={port}" for part, port in self._ports.items()),
        ]
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        wait_for(self._takes_writes, lambda: f"SeaweedFS:\n{self._log()}")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _log(self):
        return (self._folder / "log").read_text()[-3000:]

    def _takes_writes(self):
        from obstore.exceptions import BaseError
        from obstore.store import S3Store

        if self._process.poll() is not None:
            raise RuntimeError(f"SeaweedFS stopped:\n{self._log()}")
        if not is_listening(self._ports["s3"]):
            return False
        try:
            # For an administrator, the first write also makes the bucket.
            S3Store(BUCKET, client_options={"allow_http": True}, **self.options).put("up", b"up")
        except (BaseError, OSError):
            return False
        return True
