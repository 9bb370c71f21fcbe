# One image for the gateway, every service and every command. It holds no TensorFlow.
# Build it from the repository's root:
#   docker build --file deploy/Dockerfile --tag buddyline:0.1.0 .
FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/buddyline
COPY . /source
RUN /opt/buddyline/bin/pip install --no-cache-dir --no-compile \
    --constraint /source/constraints.txt /source
# Numba may know a source file by its time, and image layers keep only whole seconds.
RUN find /opt/buddyline/lib/python3.11/site-packages/buddyline -name '*.py' \
    -exec touch --date=@1700000000 {} +
# Some packages ship files that are not Python 3, so compileall's verdict is ignored.
RUN /opt/buddyline/bin/python -m compileall -qq -j 0 /opt/buddyline/lib || true

FROM python:3.11-slim-bookworm
COPY --from=build /opt/buddyline /opt/buddyline
# Numba's cache is kept by processor. `generic` runs anywhere; name yours to get its vector units.
ARG NUMBA_CPU_NAME=generic
ENV PATH=/opt/buddyline/bin:$PATH \
    BUDDYLINE_HOME=/srv/buddyline \
    BUDDYLINE_LISTEN_HOST=0.0.0.0 \
    BUDDYLINE_HEALTH_PORT=9400 \
    MALLOC_ARENA_MAX=2 \
    NUMBA_CACHE_DIR=/srv/numba \
    NUMBA_CPU_NAME=$NUMBA_CPU_NAME \
    NUMBA_CPU_FEATURES=""
# A new volume takes its owner from the folder that it is first mounted on.
RUN useradd --uid 1000 --user-group --home-dir /srv/buddyline --no-create-home buddyline \
    && install --directory --owner buddyline --group buddyline --mode 750 \
        /srv/buddyline /srv/buddyline/console /srv/buddyline/history /srv/buddyline/models \
        /srv/backups /srv/grafana /srv/kafka /srv/mosquitto /srv/numba /srv/prometheus \
        /srv/buddyline/notifier /srv/redis /srv/serving
USER 1000:1000
WORKDIR /srv/buddyline
RUN ["python", "-m", "buddyline.offline.precompile"]
CMD ["buddyline", "--help"]
