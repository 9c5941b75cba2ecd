"""The ROS 2 nodes: the only code that imports rclpy. Each wraps one stage."""

import gc
import importlib
import os
import signal

from massloc_ros.core.process import limit_threads

NAMESPACE = "massloc"
MOST_TRIANGULATORS = 64
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
END_OF_SOUND = signal.SIGUSR1  # tells a stage to end once it has worked through its input
STAGES = ("doa_estimator", "source_identifier", "triangulator", "beacon_locator")
STAGES_IN_A_ROW = 3  # the last two are alternatives
FINISHED = (0, -signal.SIGALRM)  # exit statuses; the second if DDS then held the process up


def start(executable: str) -> int:
    """Prepare this process, then import and run the node of that name."""
    limit_threads()  # before the node loads numpy
    for number in STOP_SIGNALS:  # during the imports there is nothing yet to clean up
        signal.signal(number, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # `massloc run` holds them until here
    gc.disable()  # imports leave little to collect, and looking for it slows them
    node = importlib.import_module(f"{__name__}.{executable}")
    gc.freeze()
    gc.enable()
    return node.main()
