# From the repository's root: docker build -f deploy/bot.Dockerfile -t quantsmith .
FROM node:22-bookworm-slim AS build
WORKDIR /opt/quantsmith
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts && chmod +x dist/cli/main.js

FROM node:22-bookworm-slim
RUN apt-get update \
  && apt-get install -y --no-install-recommends ca-certificates git libgomp1 procps python3-venv tini \
  && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/quantsmith /opt/quantsmith
RUN ln -s /opt/quantsmith/dist/cli/main.js /usr/local/bin/quantsmith \
  && install -d -o node -g node /opt/gguf /var/lib/quantsmith

USER node
WORKDIR /opt/gguf
RUN PIP_NO_CACHE_DIR=1 quantsmith setup gguf --dir /opt/gguf && npm cache clean --force
# Not in a .env, which a volume on the working directory would hide.
ENV LLAMA_CPP_DIR=/opt/gguf/llama.cpp LLAMA_CPP_PYTHON=/opt/gguf/venv/bin/python

WORKDIR /var/lib/quantsmith
VOLUME /var/lib/quantsmith
# Every address of the container. The host decides whether to publish the port.
ENV HTTP_HOST=0.0.0.0 HTTP_PORT=9464
EXPOSE 9464
HEALTHCHECK --start-period=60s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.HTTP_PORT}/healthz`).then((it) => process.exit(it.ok ? 0 : 1))"]
# tini reaps converters whose parent has gone.
ENTRYPOINT ["tini", "--", "quantsmith"]
CMD ["start"]
