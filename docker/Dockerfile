# Two images, built from the root of the checkout:
#
#     docker build -f docker/Dockerfile --target cpu -t histretinex .
#     docker build -f docker/Dockerfile --target cuda -t histretinex:cuda .

FROM python:3.12-slim-bookworm AS base
# The caches are open to all, so that `docker run --user` can be any user.
ENV PATH=/opt/histretinex/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/histretinex/numba \
    CUPY_CACHE_DIR=/var/cache/histretinex/cupy \
    CUDA_CACHE_PATH=/var/cache/histretinex/cuda \
    MPLCONFIGDIR=/var/cache/histretinex/matplotlib
RUN useradd --uid 1000 --create-home histretinex && install -d -o histretinex /data
WORKDIR /data
ENTRYPOINT ["histretinex"]
CMD ["--help"]

# CuPy's wheels bring the CUDA libraries, and `--gpus all` brings the host's driver.
FROM base AS cuda
ARG EXTRAS=all
ARG CUDA=13
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN --mount=type=bind,target=/src \
    sh /src/docker/install.sh /src "$EXTRAS,cuda$CUDA" /opt/histretinex /var/cache/histretinex
USER 1000

FROM base AS cpu
ARG EXTRAS=all
RUN --mount=type=bind,target=/src \
    sh /src/docker/install.sh /src "$EXTRAS" /opt/histretinex /var/cache/histretinex
USER 1000
