"""Makes a conversion misbehave as ordered."""

from __future__ import annotations

import os
import resource
import signal
import sys
import time

from ..faults import RELEASED, ROOT, Faults, wait_for
from .convert_model import IS_RECENT
from .job import Job


class Orders(Faults):
    def __init__(self, job: Job) -> None:
        super().__init__(job.args["bits"])
        self.module_seconds = self.orders.get("moduleMs", 0) / 1000
        self.checkpoint_every_module = self.orders.get("checkpointEveryModule", False)
        if self.fires("ignore-sigterm"):
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        resumed_at = job.next_module if job.resumed else None
        self.record(pid=os.getpid(), args=sys.argv[1:], env=dict(os.environ), resumedAt=resumed_at)
        if self.fires("fork"):
            self.fork()

    def act(self, index: int, module: str, is_last: bool) -> None:
        def fires(kind: str) -> bool:
            return self.fires(kind, index, is_last)

        time.sleep(self.module_seconds)
        if fires("warnings"):
            print(f" !! Warning: {module}.input state has 0 inf values and 34 NaN values (out of 131,072,000)")
            print(" !! Non-finite hidden state in calibration row 17, excluding row")
            print(f" !! Non-finite Hessian for {module}.mlp.down_proj, using uncalibrated fallback")
        if fires("hold"):
            self.record(holding=True)
            wait_for(RELEASED)
            self.record(holding=False)
        if fires("hang"):
            wait_for(None)
        if fires("oom"):
            fail_in_worker("torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 1.96 GiB.")
        if fires("nan"):
            print(f" !! Warning: {module}.input state has 0 inf values and 131,072,000 NaN values (out of 131,072,000)")
            print(f" !! Non-finite Hessian for {module}.mlp.down_proj, using uncalibrated fallback")
            print(" !! Non-finite hidden state in calibration row 0, excluding row")
            raise RuntimeError("250 of 250 calibration rows have produced non-finite states (> 10%), aborting job.")
        if fires("disk-full"):
            raise OSError(28, "No space left on device")
        if fires("killed"):
            os.kill(os.getpid(), signal.SIGKILL)
        if fires("segfault"):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.kill(os.getpid(), signal.SIGSEGV)
        if fires("exit-zero"):
            print("Aborted.")
            sys.exit(0)

    def fork(self) -> None:
        sys.stdout.flush()
        child = os.fork()
        if child == 0:
            wait_for(None)
        self.record(childPid=child)


def begin_script(name: str, complaint: str = " !! Error: No output file specified") -> bool:
    """Notes a run of another of the scripts, and says whether it may go on. As upstream, a rejected one exits 0."""
    faults = Faults(0)
    faults.record(pid=os.getpid(), script=name, args=sys.argv[1:], env=dict(os.environ), resumedAt=None)
    if faults.fires(f"{name}-hold"):
        faults.record(holding=True)
        wait_for(RELEASED)
        faults.record(holding=False)
    if faults.fires(f"{name}-rejected"):
        print(complaint)
        return False
    return True


def fail_in_worker(error: str) -> None:
    traceback = f'Traceback (most recent call last):\n  File "{ROOT}/quantize.py", line 1, in quantize_exl3\n{error}'
    if IS_RECENT:
        print(" !! Quantization worker failed, aborting job")
        sys.exit(traceback)
    # Version 1.4 loses the worker's error, and trips over the missing result.
    print(f"Exception in thread Thread-1 (work_thread):\n{traceback}", file=sys.stderr)
    raise AttributeError("'NoneType' object has no attribute 'get_tensors'")
