"""Test hosts in network namespaces on this machine, joined by links with added delay.

Needs Linux, root, and Debian's iproute2, vde-switch and vde-wirefilter. The hosts and their switch all live in
namespaces of their own, with no route to anything else.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

_SUBNET = "192.0.2"  # Reserved for examples, so that it is nobody's address.
_SWITCH_ADDRESS = f"{_SUBNET}.254"

# Ranks on one machine would otherwise find each other through shared memory.
_ONLY_TCP = {"MPIR_CVAR_NOLOCAL": "1", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "eth0", "UCX_TLS": "tcp,self"}


@contextmanager
def delayed_hosts(count, delay_ms):
    """Yield the words to put before and after MPICH's `mpiexec`, so that it starts one rank on each host.

    Each host's link to the switch delays a packet by `delay_ms` in each direction.
    """
    missing = [tool for tool in ("ip", "vde_switch", "wirefilter") if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        sys.exit("test hosts need root, and `apt-get install iproute2 vde-switch vde-wirefilter`")
    prefix = f"scot{os.getpid()}"
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
        switch = _namespace(f"{prefix}-switch", cleanup)
        _ip(switch, "link add lan type bridge", f"addr add {_SWITCH_ADDRESS}/24 dev lan", "link set lan up")
        addresses = [f"{_SUBNET}.{number}" for number in range(1, count + 1)]
        for number, address in enumerate(addresses):
            host = _namespace(f"{prefix}-{address}", cleanup)
            _ip(switch, f"link add port{number} type veth peer name eth0 netns {host}")
            _ip(host, f"addr add {address}/24 dev eth0", "link set eth0 up")
            _delay_port(switch, number, delay_ms, Path(scratch), cleanup)
        remote_shell = Path(scratch, "enter")
        remote_shell.write_text(f'#!/bin/sh\nhost=$1; shift; exec ip netns exec "{prefix}-$host" sh -c "$*"\n')
        remote_shell.chmod(0o700)
        before = ["ip", "netns", "exec", switch, "env", *(f"{name}={value}" for name, value in _ONLY_TCP.items())]
        after = ["-launcher", "rsh", "-launcher-exec", str(remote_shell), "-localhost", _SWITCH_ADDRESS]
        yield before, [*after, "-hosts", ",".join(addresses)]


def _namespace(name, cleanup):
    subprocess.run(["ip", "netns", "add", name], check=True)
    cleanup.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
    _ip(name, "link set lo up")
    return name


def _delay_port(switch, number, delay_ms, scratch, cleanup):
    """Join a port to the switch through two taps with a wirefilter between them. This needs no netem in the kernel."""
    near, far, bridge, socket = f"near{number}", f"far{number}", f"bridge{number}", scratch / f"hub{number}"
    _ip(switch, f"link add {bridge} type bridge", f"tuntap add {near} mode tap", f"tuntap add {far} mode tap")
    for device, master in ((f"port{number}", bridge), (near, bridge), (far, "lan")):
        _ip(switch, f"link set {device} master {master} up")
    _ip(switch, f"link set {bridge} up")
    _daemon(switch, ["vde_switch", "--hub", "--tap", near, "--sock", socket], cleanup)
    deadline = time.monotonic() + 10
    while not (socket / "ctl").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    _daemon(switch, ["wirefilter", "-v", f"{socket}:tap://{far}", "-d", str(delay_ms)], cleanup)


def _daemon(namespace, command, cleanup):
    # Both tools end when their input does.
    process = subprocess.Popen(
        ["ip", "netns", "exec", namespace, *command], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    )
    cleanup.enter_context(process)
    cleanup.callback(process.kill)


def _ip(namespace, *commands):
    for command in commands:
        subprocess.run(["ip", "-n", namespace, *command.split()], check=True)
