# One image for the client, the scheduler and the workers, which must all run the same version.
# From the top of the repository:  docker build -f deploy/Dockerfile -t specloom .
FROM python:3.13-slim
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY specloom /source/specloom
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source && useradd --create-home specloom
USER specloom
WORKDIR /home/specloom
# Compiles the common kernels now, and not in every new container.
RUN specloom demo --no-prefect && rm -r specloom-demo
CMD ["specloom", "--help"]
