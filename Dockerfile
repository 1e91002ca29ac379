FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY service service
COPY simulator simulator
ENV NUMBA_CACHE_DIR=/var/cache/leadline
RUN python -m venv /opt/leadline \
    && /opt/leadline/bin/pip install --no-cache-dir . \
    && /opt/leadline/bin/python -c "from leadline.numerics.processor import prepare_kernels; prepare_kernels()"

FROM python:3.11-slim
COPY --from=build /opt/leadline /opt/leadline
COPY --from=build --chown=10001:10001 /var/cache/leadline /var/cache/leadline
ENV PATH=/opt/leadline/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/leadline \
    LEADLINE_HTTP=127.0.0.1:9550
USER 10001:10001
EXPOSE 5551 9550
HEALTHCHECK --interval=15s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client, os, sys; page = http.client.HTTPConnection('127.0.0.1:' + os.environ['LEADLINE_HTTP'].rpartition(':')[2]); page.request('GET', '/readyz'); sys.exit(page.getresponse().status != 200)"]
CMD ["leadline", "serve"]
