"""A TCP proxy between two loopback ports, which cuts, stalls and delays the link through it."""

import asyncio
import threading

from tests.support.waiting import free_port

_MOST_CONNECTIONS = 2000  # in its life
_CHUNK = 65536
_WRITE_REQUEST = b"\x01\x00\xa1\x02"  # the type id that follows the 24-byte header of an unencrypted message


class Proxy:
    """A context manager. Methods are for the test's thread."""

    def __init__(self, target_port):
        self.port, self._target_port = free_port(), target_port
        self.endpoint = f"opc.tcp://127.0.0.1:{self.port}"
        self.delay = 0.0  # s, each way
        self.accepted = 0
        self.clients = set()  # those whose socket is still open
        self.is_holding = False
        self._hold_next_write = self._is_cut = self._is_stalled = False
        self._loop, self._tasks = asyncio.new_event_loop(), set()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._server = self._call(asyncio.start_server(self._serve, "127.0.0.1", self.port))
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._server.close)
        self.cut()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self):
        """Drops every connection, and each new one, until `mend`."""
        self._is_cut = True
        self._call(self._drop_all())

    def stall(self):
        """Passes nothing on, and closes nothing, until `mend`."""
        self._is_stalled = True

    def hold_next_write(self):
        """Keeps one write request back until `mend`, even after its sender has gone. Other connections go on."""
        self._hold_next_write = True

    def mend(self):
        self._is_cut = self._is_stalled = self.is_holding = False
        self.delay = 0.0

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def _drop_all(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, from_client, to_client):
        self.accepted += 1
        self._tasks.add(task := asyncio.current_task())
        writers = [to_client]
        try:
            if not self._is_cut and self.accepted <= _MOST_CONNECTIONS:
                from_server, to_server = await asyncio.open_connection("127.0.0.1", self._target_port)
                writers.append(to_server)
                self.clients.add(from_client)
                await asyncio.gather(self._carry(from_client, to_server), self._carry(from_server, to_client))
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            self.clients.discard(from_client)
            self._tasks.discard(task)
            for writer in writers:
                writer.transport.abort()

    async def _carry(self, source, sink):
        """Goes on reading while it cannot deliver, so that it sees the sender close its socket."""
        chunks = asyncio.Queue()

        async def collect():
            try:
                while chunk := await source.read(_CHUNK):
                    chunks.put_nowait(chunk)
            except OSError:
                pass
            self.clients.discard(source)
            chunks.put_nowait(b"")

        await asyncio.gather(collect(), self._deliver(chunks, sink))

    async def _deliver(self, chunks, sink):
        while True:
            chunk = await chunks.get()
            if held := self._hold_next_write and chunk[24:28] == _WRITE_REQUEST:
                self._hold_next_write, self.is_holding = False, True
            while self._is_stalled or (held and self.is_holding):
                await asyncio.sleep(0.01)
            await asyncio.sleep(self.delay)
            if not chunk:
                return sink.close()
            sink.write(chunk)
            if held:
                await asyncio.sleep(0.2)  # for the server to act on it before it sees the end of the stream
