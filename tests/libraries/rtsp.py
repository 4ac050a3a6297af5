"""An RTSP camera on loopback that films a numbered scene, over a link that behaves as a test says."""

import itertools
import re
import socketserver
import struct
import threading
import time
from contextlib import suppress
from fractions import Fraction

import av
import numpy as np

from tests.marks import marked
from tests.scenes import grey, shifted

FPS = 30
_VIEWS = shifted(size=(96, 192))
SCENES = {"mono": np.dstack([grey(_VIEWS[0])] * 3), "color": _VIEWS[1]}
_SDP = b"v=0\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:picture\r\n"


class Camera(socketserver.ThreadingTCPServer):
    """Frame n is taken n / fps after `began`, and sent `delay(n)` later; never, if that is None.

    Its clock runs fast by `drift`. It is off, and its clock begins anew, during the frames `off`.
    """

    daemon_threads = True

    def __init__(self, role, began, *, delay=lambda n: 0, drift=0.0, off=range(0), film=None, key_every=30, fps=FPS):
        super().__init__(("127.0.0.1", 0), _Session)
        self.began, self.delay, self.drift, self.off, self.key_every = began, delay, drift, off, key_every
        self.fps, self.challenge = fps, None
        self.film = (lambda n: film(SCENES[role], n)) if film else (lambda n: marked(SCENES[role], n))
        self.url, self.over = f"rtsp://admin:secret@127.0.0.1:{self.server_address[1]}/{role}", threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    @property
    def now(self):
        return int((time.monotonic() - self.began) * self.fps)

    def __exit__(self, *_):
        self.over.set()
        self.shutdown()
        self.server_close()


class _Session(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):
            while self.server.now not in self.server.off:
                if not (head := b"".join(itertools.takewhile(bytes.strip, self.rfile)).decode()):
                    return
                body, number = _SDP * head.startswith("DESCRIBE"), re.search(r"CSeq: (\d+)", head)[1]
                if self.server.challenge:
                    refusal = (
                        f"RTSP/1.0 401 Unauthorized\r\nCSeq: {number}\r\nWWW-Authenticate: {self.server.challenge}"
                    )
                    self.wfile.write(f"{refusal}\r\n\r\n".encode())
                    continue
                fields = f"CSeq: {number}\r\nSession: 7\r\nContent-Length: {len(body)}\r\n"
                fields += "Transport: RTP/AVP/TCP;interleaved=0-1\r\n" * head.startswith("SETUP")
                self.wfile.write(f"RTSP/1.0 200 OK\r\n{fields}\r\n".encode() + body)
                if head.startswith("PLAY"):
                    return self.send(self.server)

    def send(self, camera):
        """A new viewer is first sent what was filmed since the latest key frame."""
        codec, sequence = av.CodecContext.create("libx264", "w"), itertools.count()
        codec.width, codec.height, codec.pix_fmt, codec.time_base = 192, 96, "yuv420p", Fraction(1, FPS)
        codec.options = {"preset": "ultrafast", "tune": "zerolatency", "g": str(camera.key_every), "threads": "1"}
        newest = max(camera.now - int((camera.delay(0) or 0) * camera.fps), 0)
        booted = camera.off.stop if camera.off and newest >= camera.off.start else -123_456
        for n in itertools.count(max(newest - newest % camera.key_every, booted)):
            if (delay := camera.delay(n)) is None:
                continue
            picture = av.VideoFrame.from_ndarray(camera.film(n), "rgb24")
            picture.pts, ticks = n, round((n - booted) * 90_000 / camera.fps * (1 + camera.drift))
            units = [unit.rstrip(b"\0") for unit in bytes(codec.encode(picture)[0]).split(b"\0\0\1")[1:]]
            if camera.over.wait(camera.began + n / camera.fps + delay - time.monotonic()) or n in camera.off:
                return
            for unit in units:
                kind = 96 + 128 * (unit is units[-1])
                packet = struct.pack(">BBHII", 128, kind, next(sequence) % 2**16, ticks, 1) + unit
                self.wfile.write(struct.pack(">cBH", b"$", 0, len(packet)) + packet)
