"""The image's health check: exit 0 if the server in this container is ready."""

import http.client
import os
import ssl
import sys

setting = os.environ.get("TONECOUNT_PORT", "")
# Kubernetes sets tcp://ADDRESS:PORT for a Service named tonecount. The server ignores that too.
if not setting or "://" in setting:
    setting = "8000"
if not (setting.strip().isdecimal() and 0 < (port := int(setting)) < 2**16):
    sys.exit(f"TONECOUNT_PORT must be from 1 to 65535 for the health check, got {setting!r}")
host = os.environ.get("TONECOUNT_HOST") or "127.0.0.1"
host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
connection = http.client.HTTPConnection(host, port, timeout=4)
if os.environ.get("TONECOUNT_SSL_CERTFILE"):
    # The certificate names the host as clients know it, and nothing secret is sent.
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    connection = http.client.HTTPSConnection(host, port, timeout=4, context=context)
try:
    connection.request("GET", "/readyz")
    reply = connection.getresponse()
    print(reply.read().decode())
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"no answer on port {port}: {error}")
sys.exit(reply.status != 200)
