"""`python -m tools.broker` runs a broker in the foreground on 127.0.0.1:9092."""

import signal
import sys
import tempfile

from tools.broker.node import Broker
from tools.broker.runners import VERSION
from tools.local import UnavailableError, wait_for


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory() as folder, Broker(folder, port=9092) as broker:
            print(f"Apache Kafka {VERSION} is on {broker.address}. Ctrl-C ends it and its data.")
            sys.stdout.flush()
            wait_for(lambda: not broker.running(), "Ctrl-C", seconds=float("inf"))
            sys.exit("The broker stopped by itself.")
    except UnavailableError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
