# One image for the authority, the coordinator and the agents. From the top of the repository:
#   docker build -f docker/Dockerfile -t sumcast:0.3.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY shared/sumcast shared/sumcast
COPY agent/sumcast_agent agent/sumcast_agent
COPY coordinator/sumcast_coordinator coordinator/sumcast_coordinator
COPY harness/sumcast_harness harness/sumcast_harness
RUN python -m venv /opt/sumcast && /opt/sumcast/bin/pip install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/sumcast /opt/sumcast
# A new named volume takes its owner and mode from the folder that it covers.
RUN groupadd --gid 10001 sumcast \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /tmp sumcast \
    && install --directory --owner 10001 --group 10001 --mode 0700 /node
ENV PATH=/opt/sumcast/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /node
EXPOSE 7450 7451
ENTRYPOINT ["sumcast"]
CMD ["--help"]
