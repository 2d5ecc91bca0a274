# gRPC inference alone, with no training code's dependencies and no HTTP front:
#   docker build -f docker/inference.Dockerfile -t crashworthy-inference .
FROM python:3.11-slim AS wheel
COPY . /source
RUN pip wheel --no-deps --wheel-dir /wheel /source

FROM python:3.11-slim
COPY --from=wheel /wheel /source/constraints.txt /source/docker/inference-requirements.txt /wheel/
RUN pip install --no-cache-dir --constraint /wheel/constraints.txt --requirement /wheel/inference-requirements.txt \
    && pip install --no-cache-dir --no-deps /wheel/*.whl \
    && useradd --uid 10001 crashworthy && install -d -o crashworthy /data
USER 10001
WORKDIR /data
ENV CRASHWORTHY_HOME=/data HOME=/tmp
CMD ["crashworthy", "serve"]
