ARG BASE=python:3.13-slim

FROM ${BASE} AS build
# EXTRAS=arrow adds Arrow and Parquet input, and msk adds Amazon MSK's IAM login: EXTRAS=arrow,msk.
ARG EXTRAS=""
ENV NUMBA_CPU_NAME=generic PIP_NO_CACHE_DIR=1
COPY . /source
RUN /source/deploy/image/install.sh /opt/matsketch "${EXTRAS}"

FROM ${BASE}
LABEL org.opencontainers.image.title="matsketch" \
      org.opencontainers.image.description="A Kafka stream processor that sketches matrices too large to store"
COPY --from=build /opt/matsketch /opt/matsketch
# The base image ships no bytecode, and a read-only one could not keep any.
RUN python -m compileall -q -x site-packages "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')" \
    && install -d -o 65532 -g 0 -m 775 /var/lib/matsketch
# Kernels compiled for the generic CPU are valid on every node, whichever machine built them.
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/tmp/kernels PATH=/opt/matsketch/bin:$PATH
USER 65532:65532
WORKDIR /var/lib/matsketch
EXPOSE 9464
ENTRYPOINT ["/opt/matsketch/entrypoint.sh"]
CMD ["--help"]
