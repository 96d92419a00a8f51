"""`ctbn-stream watch` as a process."""

import subprocess
import threading

from tests.support.daemon import DaemonProcess, command


class WatchProcess(DaemonProcess):
    def start(self):
        line = command("watch", self.settings, *self.arguments)
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self.process = subprocess.Popen(line, **output)
        self._reader = threading.Thread(target=self._read, args=[self.process.stdout], daemon=True)
        self._reader.start()
        return self

    def model_until(self, end):
        """The model, once it reaches this Unix time."""

        def complete():
            model = self.model()
            return model if model and (model["end"] or 0) >= end else None

        return self.wait_until(complete, f"a model that ends at {end}")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
