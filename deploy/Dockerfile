# From the project's root: docker build -f deploy/Dockerfile -t promptway:0.2.0 .
FROM python:3.11-slim AS build
ARG EXTRAS=all
WORKDIR /src
COPY LICENSE README.md constraints.txt pyproject.toml ./
COPY gateway gateway
COPY plugins plugins
RUN python -m venv /opt/promptway \
    && /opt/promptway/bin/pip install --no-cache-dir -c constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin promptway \
    && install -d -o promptway -g promptway /var/lib/promptway
COPY --from=build /opt/promptway /opt/promptway
ENV PATH=/opt/promptway/bin:$PATH PYTHONUNBUFFERED=1
# Every command finds gateway.yaml here.
WORKDIR /etc/promptway
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["promptway"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8080"]
