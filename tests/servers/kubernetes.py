"""A real Kubernetes API server on loopback, with its etcd. It has no nodes, and runs nothing."""

import json
import secrets
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.servers.local import program, running
from tools.local import free_port, wait_for


@contextmanager
def api_server(folder):
    """Yields `kubectl(*arguments, input=None)`, which returns the finished process."""
    folder = Path(folder)
    etcd, peer, port = (free_port() for _ in range(3))
    etcd_url, peer_url = f"http://127.0.0.1:{etcd}", f"http://127.0.0.1:{peer}"
    token, key, config = secrets.token_hex(), folder / "accounts.key", folder / "kubeconfig"
    subprocess.run([program("openssl"), "genrsa", "-out", key], check=True, capture_output=True)
    (folder / "tokens.csv").write_text(f"{token},tester,1,system:masters\n")
    cluster = {
        "server": f"https://127.0.0.1:{port}",
        "certificate-authority": str(folder / "apiserver.crt"),
    }
    config.write_text(
        json.dumps(
            {
                "clusters": [{"name": "test", "cluster": cluster}],
                "users": [{"name": "test", "user": {"token": token}}],
                "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
                "current-context": "test",
            }
        )
    )
    store = [
        *(program("etcd"), f"--data-dir={folder / 'etcd'}"),
        *(f"--listen-client-urls={etcd_url}", f"--advertise-client-urls={etcd_url}"),
        *(f"--listen-peer-urls={peer_url}", f"--initial-advertise-peer-urls={peer_url}"),
        f"--initial-cluster=default={peer_url}",
    ]
    server = [
        *(program("kube-apiserver"), f"--etcd-servers={etcd_url}", f"--cert-dir={folder}"),
        *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", f"--secure-port={port}"),
        *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/24"),
        *(f"--token-auth-file={folder / 'tokens.csv'}", "--authorization-mode=RBAC"),
        *(f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}"),
        "--service-account-issuer=https://127.0.0.1",
        # No controller is there to give each namespace its default account.
        "--disable-admission-plugins=ServiceAccount",
    ]
    client = [program("kubectl"), f"--kubeconfig={config}", f"--cache-dir={folder / 'cache'}"]

    def kubectl(*arguments, input=None):
        return subprocess.run([*client, *arguments], input=input, capture_output=True, text=True)

    with running(store, folder / "etcd.log"), running(server, folder / "server.log") as process:

        def ready():
            assert process.poll() is None, (folder / "server.log").read_text()[-3000:]
            return kubectl("get", "--raw=/readyz").returncode == 0

        wait_for(ready, "the API server", pause=1)
        yield kubectl
