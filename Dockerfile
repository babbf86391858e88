FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY rolandic rolandic
RUN python -m venv /opt/rolandic \
    && /opt/rolandic/bin/pip install --no-cache-dir --constraint constraints.txt ".[onnx]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/rolandic /opt/rolandic
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --create-home --uid 10001 rolandic \
    && install -d -o rolandic /data /models
ENV PATH=/opt/rolandic/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    ROLANDIC_DATA=/data \
    ROLANDIC_METRICS_PORT=9100
USER 10001
WORKDIR /home/rolandic
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import os, urllib.request as web; web.urlopen('http://127.0.0.1:%s/health' % os.environ['ROLANDIC_METRICS_PORT'])"]
ENTRYPOINT ["rolandic"]
CMD ["serve", "/models/model.rolandic"]
