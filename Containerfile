# Untried: no image has been built from this file. docs/install.md says how to use it.
FROM docker.io/library/python:3.11-bookworm AS build
COPY . /source
RUN python -m venv /opt/sketchd && /opt/sketchd/bin/pip install --no-cache-dir /source

FROM docker.io/library/python:3.11-slim-bookworm
COPY --from=build /opt/sketchd /opt/sketchd
RUN useradd --uid 10001 sketchd && install -d -o sketchd -m 700 /data
USER 10001
# Off loopback, the server starts only with SKETCHD_PASSWORD or SKETCHD_INSECURE=1.
ENV PATH=/opt/sketchd/bin:$PATH SKETCHD_HOST=0.0.0.0 SKETCHD_DIR=/data
VOLUME /data
EXPOSE 7583
ENTRYPOINT ["sketchd"]
CMD ["serve"]
