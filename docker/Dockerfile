# Gateway, trainer, Dask and MLflow. Build from the project's root, and add your solver on top:
#   docker build -f docker/Dockerfile -t crashworthy .
FROM python:3.11-slim AS wheel
COPY . /source
RUN pip wheel --no-deps --wheel-dir /wheel /source

FROM python:3.11-slim
COPY --from=wheel /wheel /source/constraints.txt /wheel/
RUN pip install --no-cache-dir --constraint /wheel/constraints.txt "$(ls /wheel/*.whl)[cluster,lsdyna,postgres]" \
    && useradd --uid 10001 crashworthy && install -d -o crashworthy /data
USER 10001
WORKDIR /data
ENV CRASHWORTHY_HOME=/data HOME=/tmp MLFLOW_DISABLE_TELEMETRY=true DO_NOT_TRACK=true
CMD ["crashworthy", "--help"]
