# From the project's root: docker build -f docker/Dockerfile -t vied .
# BASE needs python3, version 3.11 or later, with venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS common
# Kernels for the plainest processor of the architecture load on every other.
ENV PATH=/opt/vied/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=""

FROM common AS build
# "[mms]" brings libiec61850, under the GPL. Leave it out with --build-arg EXTRAS=
ARG EXTRAS="[mms]"
ARG PIP_OPTIONS=""
COPY . /source
# A layer keeps only whole seconds of a file's time, which Numba compares with its cache's.
RUN python3 -m venv --copies /opt/vied \
 && pip install --no-cache-dir --disable-pip-version-check ${PIP_OPTIONS} "/source${EXTRAS}" \
 && pip uninstall --yes pip setuptools \
 && cd /opt/vied \
 && find lib -type d -name tests -prune -exec rm -r {} + \
 && find lib -name '*.py' -exec touch -d @1700000000 {} + \
 && python3 -m compileall -q -f -j 0 lib \
 && vied compile \
 && vied simulate --write-station demo.scd \
 && cp /source/docker/health.py /source/docker/permit_raw_sockets.py . \
 && chmod -R a+rX .

FROM common
COPY --from=build /opt/vied /opt/vied
RUN python3 /opt/vied/permit_raw_sockets.py && install -d -o 10001 -g 10001 /data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s CMD ["python3", "-I", "/opt/vied/health.py"]
ENTRYPOINT ["vied"]
CMD ["demo", "--web", "--http=0.0.0.0:8080"]
