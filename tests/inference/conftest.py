import pytest


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    # Within this process, so that it opens no port but its dashboard's, on loopback.
    with Client(
        processes=False,
        n_workers=2,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        set_as_default=False,
    ) as connected:
        yield connected
