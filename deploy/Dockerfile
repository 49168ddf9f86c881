# One image for every service. From the repository's root:
#
#     docker build -f deploy/Dockerfile -t bregflow .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/bregflow \
    && /opt/bregflow/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init bregflow \
    && install --directory --owner bregflow --group bregflow /data
COPY --from=build /opt/bregflow /opt/bregflow
# Whatever is written outside /data goes to /tmp, so any user id and a read-only root will do.
ENV PATH=/opt/bregflow/bin:$PATH \
    HOME=/tmp \
    USER=bregflow \
    NUMBA_CACHE_DIR=/tmp/numba \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
CMD ["bregflow", "--help"]
