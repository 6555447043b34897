"""The yardstick for a round trip: a WebSocket that only echoes, on the service's own libraries."""

import sys

import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.get("/healthz")
async def health():
    return {}


@app.websocket("/echo")
async def echo(socket: WebSocket):
    await socket.accept()
    async for block in socket.iter_bytes():
        await socket.send_bytes(block)


if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[1]), log_level="error", ws_per_message_deflate=False)
