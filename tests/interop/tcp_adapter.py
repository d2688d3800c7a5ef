"""An slcan adapter on TCP, with whatever a test puts behind it."""

import contextlib
import socket
import threading


class TcpAdapter:
    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.interface = f"slcan:tcp://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.serve, daemon=True).start()

    def answer(self, frame):
        """Frames are written as candump does, and have 29-bit ids and eight bytes."""
        raise NotImplementedError

    def serve(self):
        with self.listener, self.listener.accept()[0] as link, contextlib.suppress(ConnectionError):
            for line in link.makefile(newline="\r"):
                frames = self.answer(f"{line[1:9]}#{line[10:-1]}")
                reply = "Z\r" if line[0] == "T" else "V1013\r" if line[0] == "V" else "\r"
                reply += "".join(f"T{own[:8]}8{own[9:]}\r" for own in frames)
                link.sendall(reply.encode())
