FROM python:3.12-slim

WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY worker worker
COPY mcrisk mcrisk
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && useradd --create-home --uid 1000 mcrisk \
    && install -d -o mcrisk /home/mcrisk/.cache /home/mcrisk/data

USER mcrisk
WORKDIR /home/mcrisk
ENV MCRISK_HOST=0.0.0.0 MCRISK_DATA_DIR=/home/mcrisk/data PYTHONUNBUFFERED=1
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import os, urllib.request as web; web.urlopen('http://127.0.0.1:' + os.environ.get('MCRISK_PORT', '8000') + '/healthz')"]
# It refuses to start without MCRISK_API_KEYS or MCRISK_ALLOW_UNAUTHENTICATED=1.
CMD ["mcrisk", "serve"]
