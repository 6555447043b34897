# Both need the same `python`, 3.11 or later, at the same path.
ARG BASE_IMAGE=python:3.11-slim-bookworm
# The full image has compilers, for platforms on which a dependency has no wheel.
ARG BUILD_IMAGE=python:3.11-bookworm

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY kernels kernels
COPY core core
COPY service service
COPY clients clients
COPY docker/healthcheck.py ./
RUN python -m venv /opt/tonecount \
    && /opt/tonecount/bin/pip install --no-cache-dir -c constraints.txt ".[nats,zmq,mqtt]" \
    && install -m 644 healthcheck.py /opt/tonecount/

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin tonecount \
    && install -d -o 10001 -g tonecount /var/cache/tonecount /var/lib/tonecount
COPY --from=build /opt/tonecount /opt/tonecount
# Kernels are looked for in the first folder, which is part of the install, so no volume hides them.
# On a CPU unlike the building machine's, they are compiled into the second.
ENV PATH=/opt/tonecount/bin:$PATH \
    TONECOUNT_CACHE_DIR=/opt/tonecount/kernels \
    NUMBA_CACHE_DIR=/var/cache/tonecount \
    TONECOUNT_HOST=0.0.0.0
RUN tonecount compile
USER 10001
# It stays empty: Docker copies what it holds into a new volume, and containers race to do that.
VOLUME /var/cache/tonecount
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
    CMD ["python", "/opt/tonecount/healthcheck.py"]
ENTRYPOINT ["tonecount"]
CMD ["serve"]
