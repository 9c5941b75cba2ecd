"""Four arrays on four hosts and a triangulator on a fifth, as network namespaces on a bridge."""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

SCENARIO = """
duration_s: 600
snr_db: 25
room: {size: [6, 6, 3], t60_s: 0}
site:
  tags: [1]
  arrays:
    a: {geometry: ura5, position: [0.5, 0.5, 2], rpy_deg: [100, 0, 135]}
    b: {geometry: ura5, position: [5.5, 0.5, 2], rpy_deg: [100, 0, -135]}
    c: {geometry: ura5, position: [5.5, 5.5, 2], rpy_deg: [100, 0, -45]}
    d: {geometry: ura5, position: [0.5, 5.5, 2], rpy_deg: [100, 0, 45]}
tags:
  1: {position: [2.6, 3.2, 1]}
"""
PRINT_FIXES = """
import json
from massloc_ros.nodes.support.clients.observer import Observer
observer = Observer()
observer.on_fixes(lambda fixes: print(
    json.dumps([fixes[-1].time, fixes[-1].arrays, *fixes[-1].position]), flush=True))
try:
    while True:
        observer.wait(0.2)  # Python sees a signal only between waits
except KeyboardInterrupt:
    pass
"""
BASEBAND_BYTES_A_SECOND = 25 * 2000 * 8
UNDER_WAY_S = 1.5  # of sound; a later fix rests on nothing that has been sent yet


def ip(host, *words):
    command = ["ip", "-n", host, *" ".join(words).split()]
    return subprocess.run(command, check=True, capture_output=True).stdout


@pytest.fixture
def hosts(ros_domain, monkeypatch):
    """Return each host's namespace. Nothing in them can reach the real network."""
    names = {host: f"massloc-{os.getpid()}-{host}" for host in ("centre", *"abcd")}
    if not shutil.which("ip"):
        pytest.skip("network namespaces need the ip command, from iproute2")
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM).close()
    except PermissionError:
        pytest.skip("may not watch a link's packets")
    made = []
    try:
        try:
            for name in names.values():
                subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
                made.append(name)
                ip(name, "link set lo up")
            centre = names["centre"]
            # Or the bridge takes a port's address, and that port still reaches it when cut off.
            ip(centre, "link add lan address 02:00:00:00:77:01 type bridge mcast_snooping 0")
            for number, (host, name) in enumerate(names.items(), 1):
                if host != "centre":
                    ip(centre, f"link add to-{host} type veth peer name lan netns {name}")
                    # A port that is cut off would else answer for the bridge once ARP asks again.
                    ip(centre, f"link set to-{host} master lan arp off up")
                ip(name, f"address add 10.77.0.{number}/24 dev lan")
                ip(name, "link set lan up")
        except subprocess.CalledProcessError as refusal:
            pytest.skip(f"may not make network namespaces: {refusal.stderr.decode().strip()}")
        yield names
    finally:
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=True)


def test_poses_go_on_when_a_host_is_cut_off_and_when_it_returns(hosts, ros, tmp_path, patient):
    (scenario := tmp_path / "scenario.yaml").write_text(SCENARIO)

    def python(host, *arguments):
        # Shared memory would cross between the namespaces.
        network = ["ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "ROS_LOCALHOST_ONLY=0"]
        network += ["FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
        return ros.spawn(
            "ip", "netns", "exec", hosts[host], "env", *network, sys.executable, *arguments
        )

    wire = python("centre", Path(__file__).with_name("wire.py"), "to-a")
    run = ("-m", "massloc_ros", "run", "--scenario", scenario, "--rate", 20)
    python("centre", *run, "--params-file", patient, "--arrays", "none")
    for array in "abcd":
        python(array, *run, "--params-file", patient, "--arrays", array, "--no-central")
    subscriber = python("centre", "-c", PRINT_FIXES)

    def fixes():
        return [json.loads(line) for line in subscriber.output.split("\n")[:-1] if line[:1] == "["]

    def newest():
        return ros.wait_for(fixes, "fixes")[-1][0]

    def arrays_heard(wanted):
        """Wait until each wanted array is behind fresh fixes; return all that are."""
        fresh = newest() + UNDER_WAY_S

        def counts():
            return Counter(array for fix in fixes() if fix[0] > fresh for array in fix[1])

        ros.wait_for(
            lambda: ros.spin(0.2) or min(map(counts().__getitem__, wanted)) > 20,
            f"fixes from {wanted}",
        )
        return set(counts())

    def bytes_from_a():
        return sum(map(int, wire.output.split("\n")[:-1]))

    arrays_heard("abcd")
    began, sent = newest(), bytes_from_a()
    ip(hosts["centre"], "link set to-d nomaster")
    assert arrays_heard("abc") == set("abc")
    ip(hosts["centre"], "link set to-d master lan")
    arrays_heard("abcd")
    assert 0 < (bytes_from_a() - sent) / (newest() - began) < BASEBAND_BYTES_A_SECOND / 4

    misses = np.linalg.norm(np.array([fix[2:] for fix in fixes()]) - [2.6, 3.2, 1], axis=1)
    assert np.median(misses) < 0.05 and misses.max() < 0.3
    assert (np.diff([fix[0] for fix in fixes()]) > 0).all()
