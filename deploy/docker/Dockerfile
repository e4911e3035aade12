FROM python:3.12-slim

# Kernels are compiled for one processor type, so that they are valid on every node. On ARM, pass CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    DGM_CACHE_DIR=/opt/dgm-kernels \
    HOME=/tmp

COPY . /src
# The demo runs every method once, which fills the kernel cache.
RUN pip install --no-cache-dir "/src[s3]" \
    && dgm demo --quiet --out /tmp/demo \
    && rm -r /tmp/demo \
    && chmod -R a+rX /opt/dgm-kernels

USER 1000:1000
WORKDIR /data
CMD ["dgm", "--help"]
