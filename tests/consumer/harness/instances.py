"""An instance of the service under test: in a thread, or in a process that can be killed."""

import json
import multiprocessing
import os
import signal
import subprocess
import threading
import urllib.request

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tools.local import wait_for


def wait_until_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert processes
    wait_for(lambda: all(map(has_ended, processes)), "the processes to end")


class Instance:
    def page(self):
        wait_for(lambda: self.assert_running() or self.url, "HTTP")
        with urllib.request.urlopen(f"{self.url}/metrics", timeout=60) as page:
            return page.read().decode()

    def metric(self, name, **labels):
        """The sum of a metric's series that have these labels."""
        return sum(s.value for s in self.samples(name) if labels.items() <= s.labels.items())

    def samples(self, name):
        families = text_string_to_metric_families(self.page())
        return [sample for family in families for sample in family.samples if sample.name == name]

    def status(self, route):
        try:
            with urllib.request.urlopen(f"{self.url}{route}", timeout=60) as page:
                return page.status
        except urllib.error.HTTPError as error:
            with error:
                return error.code

    def wait_until_owning(self, count):
        def owns():
            self.assert_running()
            # In this order, since an instance is also ready before it is given any to restore.
            return self.url and count(self.owned()) and self.status("/readyz") == 200

        wait_for(owns, "the instance to take its partitions")
        return self

    def owned(self):
        return self.metric("osmc_partitions")


class Threaded(Instance):
    """The service in this process."""

    def __init__(self, service):
        self.service, self.error, self._stop = service, None, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def url(self):
        return self.service.url

    def _run(self):
        try:
            self.service.run(self._stop)
        except BaseException as error:
            self.error = error

    def assert_running(self):
        if self.error is not None:
            raise self.error

    def stop(self):
        self.close()
        self.assert_running()

    def close(self):
        self._stop.set()
        wait_for(lambda: not self._thread.is_alive(), "the service to stop")

    def halt(self):
        """The error with which the service ends by itself."""
        wait_for(lambda: not self._thread.is_alive(), "the service to halt")
        error, self.error = self.error, None
        return error


class Spawned(Instance):
    """The service as a process of its own."""

    def __init__(self, command, log, environment):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command, stderr=output, env=os.environ | environment, process_group=0
            )

    @property
    def url(self):
        lines = (line for line in self.log().splitlines() if "Serving metrics" in line)
        return next((json.loads(line)["message"].split()[-1] for line in lines), None)

    def log(self):
        return self._log.read_text()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def returncode(self):
        return self.process.poll()

    def assert_running(self):
        assert self.returncode() in (None, 0, -signal.SIGKILL), self.log()

    def exit_code(self):
        wait_for(lambda: self.returncode() is not None, lambda: f"an exit:\n{self.log()}")
        return self.returncode()

    def stop(self):
        self.process.terminate()
        assert self.exit_code() == 0, self.log()

    def close(self):
        self.process.kill()
        self.exit_code()


class Forked(Spawned):
    """The same without the seconds that imports take, and perhaps with a fault from `faults`."""

    def __init__(self, arguments, log, fault):
        from tests.consumer.harness import forking

        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([forking.__name__])
        self._log = log
        log.touch()
        server = forking.whereabouts()
        self.process = context.Process(target=forking.run, args=(arguments, log, fault, server))
        self.process.start()

    def returncode(self):
        return self.process.exitcode
