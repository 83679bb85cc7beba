# The image for kubernetes.yaml. In xicalc's folder, at the version that the client runs:
#   docker build -f cluster/Dockerfile --build-arg PYTHON=3.12 -t my-registry/xicalc:latest .
# Dask needs the client's minor version of Python, and its own version, in the pods too.
ARG PYTHON=3.12
FROM python:${PYTHON}-slim

# For example "distributed==2026.11.0 numpy==2.3.*", and what your own models import.
ARG PACKAGES=""
COPY pyproject.toml README.md /src/
COPY xicalc /src/xicalc
COPY pipeline /src/pipeline
COPY cluster /src/cluster
RUN pip install --no-cache-dir "/src[s3]" ${PACKAGES} && useradd --create-home --uid 1000 xicalc

USER 1000
WORKDIR /home/xicalc
