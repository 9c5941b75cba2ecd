"""An array that sends RTP with L16 (RFC 3551) or L24 (RFC 3190)."""

import socket
import time

from massloc_ros.devices.live import HostClock, LiveSource, Run
from massloc_ros.devices.rtp_packets import Packet, Reorderer, is_rtcp, parse_packet
from massloc_ros.devices.sockets import bound_socket, readable
from massloc_ros.devices.source import PATIENCE_S
from massloc_ros.site.devices import RtpSpec

TAKEOVER_S = 0.2  # another stream is followed only once ours has been silent for so long
JUMP_S = 1.0  # a timestamp further from where it is due belongs to another stream
MISFITS_IN_A_ROW = 3
GATHER_S = 0.002  # waking for each of 7000 packets a second would cost more than handling them


class RtpSource(LiveSource):
    """Receives one stream, in the order of its timestamps."""

    def __init__(self, spec: RtpSpec, clock: HostClock = time.time) -> None:
        super().__init__(spec.pcm, spec.channel_map, clock)
        self._spec = spec
        self._socket: socket.socket | None = None
        self._order = Reorderer(spec.pcm, spec.reorder_s, self.state)
        self._origin: Packet | None = None  # the stream's first packet
        self._previous: Packet | None = None
        self._heard_at = 0.0
        self._misfits = 0
        self._clock_due = 0.0  # the count at which the clock next needs telling

    def _open(self) -> None:
        self._socket = bound_socket(socket.SOCK_DGRAM, self._spec.address, self._spec.port)
        self._origin = None

    def _release(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None

    def _receive(self, frames: int) -> Run | None:
        assert self._socket is not None
        deadline = time.monotonic() + PATIENCE_S
        while (run := self._order.take(frames)) is None:
            if time.monotonic() > deadline:
                return self._leftover(frames)
            try:
                datagram, sender = self._socket.recvfrom(65535)
            except BlockingIOError:
                time.sleep(GATHER_S)
                readable([self._socket], deadline)
                continue
            packet = parse_packet(datagram)
            if packet is None or self._spec.sender not in (None, sender[0]):
                self.state.stray_packets += not is_rtcp(datagram)
            else:
                self._accept(packet)
        return run

    def _leftover(self, frames: int) -> Run | None:
        """Return what a stream that has paused left short of a block."""
        if time.monotonic() - self._heard_at < max(PATIENCE_S, self._spec.reorder_s):
            return None
        self._order.flush()
        run = self._order.take(frames, partial=True)
        if run is None and self._misfits < MISFITS_IN_A_ROW:
            self.state.problem = f"no RTP reaches {self._spec.address} port {self._spec.port}"
        return run

    def _accept(self, packet: Packet) -> None:
        now = time.monotonic()
        if not self._fits_format(packet):
            self.state.stray_packets += 1
            return
        index = self._place(packet, now - self._heard_at)
        if index is None:
            if self._origin is not None and now - self._heard_at < TAKEOVER_S:
                self.state.stray_packets += 1
                return
            index, self._origin = 0, packet
            self._order = Reorderer(self._pcm, self._spec.reorder_s, self.state)
            self._count_anew()
        if self._order.add(index, packet.payload):
            self._heard_at = now
            if packet is self._origin or self._order.newest >= self._clock_due:
                self._arrived(self._order.newest)
                self._clock_due = self._order.newest + GATHER_S * self.rate

    def _place(self, packet: Packet, silence_s: float) -> int | None:
        """Return the index of a packet's first frame, or None if it is not of our stream."""
        if self._origin is None or packet.stream != self._origin.stream:
            return None
        due = self._origin.timestamp + self._order.newest
        ahead = (packet.timestamp - due + 2**31) % 2**32 - 2**31
        near = -JUMP_S <= ahead / self.rate <= silence_s + JUMP_S
        return self._order.newest + ahead if near else None

    def _fits_format(self, packet: Packet) -> bool:
        """Compare the declared frame size with what the timestamps of neighbours show."""
        previous, self._previous, size = self._previous, packet, self._pcm.frame_bytes
        if previous and (packet.stream, (packet.sequence - 1) % 2**16) == (
            previous.stream,
            previous.sequence,
        ):
            frames = (packet.timestamp - previous.timestamp) % 2**32
            self._misfits = 0 if frames * size == len(previous.payload) else self._misfits + 1
            if self._misfits >= MISFITS_IN_A_ROW:
                self._origin = None
                self._order = Reorderer(self._pcm, self._spec.reorder_s, self.state)
                self.state.problem = (
                    f"the stream has {len(previous.payload) / max(frames, 1):g} bytes a frame, "
                    f"but the site's channels and encoding make {size}"
                )
        return self._misfits < MISFITS_IN_A_ROW and len(packet.payload) % size == 0
