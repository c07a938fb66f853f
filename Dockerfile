# One image for the API, the workers and the one-shot commands.
# On Linux, torch brings its own CUDA libraries, so the host needs only the driver.
FROM python:3.11-slim

# torch hands some operations to Triton, which compiles a launcher in C.
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*

RUN useradd --uid 10001 --user-group --create-home bros \
    && install -d -o bros -g bros /var/lib/bros /var/lib/bros/storage /var/lib/bros/data \
    /var/lib/bros/models /run/bros

# Dependencies first, so that a change to the source does not install torch again.
WORKDIR /src
# PyPI's build of this release is for CUDA 13.0. docs/operations/gpus.md says when to name another index.
ARG TORCH_INDEX=""
RUN pip install --no-cache-dir ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} \
    torch==2.13.0 torchvision==0.28.0
COPY pyproject.toml ./
RUN python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
extras = p['optional-dependencies']; \
print(*p['dependencies'], *extras['s3'], *extras['timm'], sep='\n')" > requirements.txt \
    && pip install --no-cache-dir -r requirements.txt
COPY README.md ./
COPY bros_client bros_client
COPY bros_core bros_core
COPY bros_server bros_server
COPY migrations migrations
COPY service service
COPY worker worker
RUN pip install --no-cache-dir --no-deps .

USER 10001:10001
WORKDIR /var/lib/bros
ENV BROS_HOME=/var/lib/bros BROS_LOG_FORMAT=json HF_HOME=/var/lib/bros/models
EXPOSE 8000 50051
CMD ["bros", "serve", "--host", "0.0.0.0"]
