# Two images, built from the root of the checkout. docker/check.sh builds and tries both.
#
#     docker build -f docker/Dockerfile --target cpu -t histretinex .
#     docker build -f docker/Dockerfile --target cuda -t histretinex:cuda .

# Any Debian with Python 3.11 or later and its venv module.
ARG BASE=python:3.12-slim-bookworm

FROM $BASE AS installed
# The caches are open to all, so that `docker run --user` can be any user.
ENV PATH=/opt/histretinex/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/histretinex/numba \
    CUPY_CACHE_DIR=/var/cache/histretinex/cupy \
    CUDA_CACHE_PATH=/var/cache/histretinex/cuda \
    MPLCONFIGDIR=/var/cache/histretinex/matplotlib
RUN useradd --uid 1000 --create-home histretinex && install -d -o histretinex /data
ARG EXTRAS=all
# Copied, since Buildah would reuse this layer after the files in a bind mount had changed.
COPY . /src
RUN sh /src/docker/install.sh /src "$EXTRAS" /opt/histretinex /var/cache/histretinex
WORKDIR /data
ENTRYPOINT ["histretinex"]
CMD ["--help"]

# Of CUDA's libraries the kernels need only the compiler and the runtime. The `cuda13` extra would
# add cuBLAS, cuFFT, cuRAND, cuSOLVER and cuSPARSE. `--gpus all` brings the host's driver.
FROM installed AS cuda
ARG CUDA=13
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
# NVRTC's wheel holds a second build of the compiler, which CuPy does not load.
RUN pip install --no-cache-dir "cupy-cuda${CUDA}x>=14" "cuda-toolkit[nvrtc,cudart]==${CUDA}.*" \
    && find /opt/histretinex -name "libnvrtc*.alt.so*" -delete
USER 1000

FROM installed AS cpu
USER 1000
