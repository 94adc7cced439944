# From the repository's root: docker build -f deploy/worker.Dockerfile -t quantsmith-worker .
FROM node:22-bookworm-slim AS build
WORKDIR /opt/quantsmith
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts && chmod +x dist/cli/main.js

# ExLlamaV3 comes as a prebuilt wheel. llama.cpp needs this image's CUDA runtime and cuBLAS, and Triton a C compiler.
FROM nvidia/cuda:12.8.1-runtime-ubuntu24.04
# The image asks for a driver of its own CUDA, but any from 525 on runs CUDA 12. Its compatibility libraries would be
# loaded for such a driver, and they do not work on a GeForce.
ENV NVIDIA_REQUIRE_CUDA="cuda>=12.0"
RUN rm -rf /usr/local/cuda/compat
RUN apt-get update \
  && apt-get install -y --no-install-recommends build-essential ca-certificates git procps python3-dev python3-venv tini \
  && rm -rf /var/lib/apt/lists/*
COPY --from=build /usr/local/bin/node /usr/local/bin/node
COPY --from=build /usr/local/lib/node_modules/npm /usr/local/lib/node_modules/npm
COPY --from=build /opt/quantsmith /opt/quantsmith
RUN ln -s /opt/quantsmith/dist/cli/main.js /usr/local/bin/quantsmith \
  && ln -s /usr/local/lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm \
  && useradd --create-home quantsmith \
  && install -d -o quantsmith -g quantsmith /opt/exl3 /opt/gguf /var/lib/quantsmith

USER quantsmith
WORKDIR /opt/exl3
RUN PIP_NO_CACHE_DIR=1 quantsmith setup exl3 --dir /opt/exl3
WORKDIR /opt/gguf
RUN PIP_NO_CACHE_DIR=1 quantsmith setup gguf --dir /opt/gguf --gpu cuda-12-unchecked && npm cache clean --force
# Not in a .env, which a volume on the working directory would hide.
ENV EXLLAMAV3_DIR=/opt/exl3/exllamav3 PYTHON_BIN=/opt/exl3/venv/bin/python
ENV LLAMA_CPP_DIR=/opt/gguf/llama.cpp LLAMA_CPP_PYTHON=/opt/gguf/venv/bin/python
ENV LLAMA_CPP_GPU_LIBRARY=/opt/gguf/gpu/cuda-12/libggml-cuda.so

WORKDIR /var/lib/quantsmith
VOLUME /var/lib/quantsmith
# tini reaps converters whose parent has gone.
ENTRYPOINT ["tini", "--", "quantsmith"]
CMD ["worker"]
