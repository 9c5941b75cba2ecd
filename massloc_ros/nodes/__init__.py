"""The ROS 2 nodes: the only code that imports rclpy. Each wraps one stage."""

import importlib
import os
import signal

NAMESPACE = "massloc"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def start(executable: str) -> int:
    """Prepare this process, then import and run the node of that name."""
    # Products this small gain nothing from threads, whose spinning takes other nodes' time.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for number in STOP_SIGNALS:  # during the imports there is nothing yet to clean up
        signal.signal(number, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # `massloc run` holds them until here
    return importlib.import_module(f"{__name__}.{executable}").main()
