# docker compose up --build                                      the page: http://127.0.0.1:8000
# docker compose --profile cluster up --build --scale worker=4   and also http://127.0.0.1:8001

x-confined: &confined
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  restart: unless-stopped
  # A little longer than a server takes at most to finish the frames that it has accepted.
  stop_grace_period: 30s

x-tonecount: &tonecount
  <<: *confined
  build: .
  volumes: ["kernels:/var/cache/tonecount"]

x-token: &token
  TONECOUNT_TOKEN: ${TONECOUNT_TOKEN:-}

# The token is optional only because the ports are published on loopback alone.
x-access: &access
  <<: *token
  TONECOUNT_ALLOW_UNAUTHENTICATED: "true"
  TONECOUNT_ALLOWED_HOSTS: sidecar,gateway

x-server: &server
  <<: *tonecount
  volumes: ["kernels:/var/cache/tonecount", "history:/var/lib/tonecount"]

services:
  sidecar:
    <<: *server
    command: [serve, --history, /var/lib/tonecount/sidecar.db]
    environment: *access
    ports: ["127.0.0.1:8000:8000"]

  # Stands in for the program that reads your hardware.
  acquisition:
    <<: *tonecount
    command: [stream, radar, --server, "http://sidecar:8000", --name, radar, --quiet]
    environment: *token
    healthcheck: {disable: true}
    depends_on:
      sidecar: {condition: service_healthy}

  broker:
    <<: *confined
    profiles: [cluster]
    image: nats:2-alpine
    user: "10001"
    command: [nats-server, --config, /etc/nats/tonecount.conf]
    volumes: ["./docker/nats.conf:/etc/nats/tonecount.conf:ro"]
    networks: [queue]

  worker:
    <<: *tonecount
    profiles: [cluster]
    command: [worker, --nats, "nats://broker:4222", --threads, "1"]
    healthcheck: {disable: true}
    networks: [queue]
    depends_on: [broker]

  gateway:
    <<: *server
    profiles: [cluster]
    command: [serve, --nats, "nats://broker:4222", --history, /var/lib/tonecount/gateway.db]
    environment: *access
    ports: ["127.0.0.1:8001:8000"]
    networks: [default, queue]
    depends_on: [broker, worker]

  channel:
    <<: *tonecount
    profiles: [cluster]
    command: [stream, radar, --server, "http://gateway:8000", --name, channel, --quiet]
    environment: *token
    healthcheck: {disable: true}
    depends_on:
      gateway: {condition: service_healthy}

networks:
  # The broker has no password, so only the gateway and the workers can reach it.
  queue: {internal: true}

volumes:
  kernels:
  history:
