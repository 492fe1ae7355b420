# Build with the folder that holds the Linux `portico` as the context. docs/guides/image.md has the commands.
# The base needs glibc for Portico, and bash for the health check. Portico brings its own CA roots.
ARG BASE=docker.io/library/debian:bookworm-slim
FROM ${BASE}

# A new named volume takes its owner from the folder that it covers.
RUN echo 'portico:x:1000:1000::/data:/usr/sbin/nologin' >> /etc/passwd \
 && echo 'portico:x:1000:' >> /etc/group \
 && install -d -o 1000 -g 1000 -m 700 /data \
 && install -d /config
COPY portico /usr/local/bin/portico

ENV PORTICO_DATA=/data HEALTH_PORT=8080 HEALTH_HOST=localhost
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /config
VOLUME /data
EXPOSE 8080 8443

# The base has no curl. `portico check --probe` would not do, as it also fails when an app is down.
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s CMD ["bash", "-c", "\
exec 3<>/dev/tcp/127.0.0.1/$HEALTH_PORT \
&& printf 'GET /_portico/health HTTP/1.0\\r\\nHost: %s\\r\\n\\r\\n' $HEALTH_HOST >&3 \
&& read -r _ status _ <&3 && [[ $status == 200 ]] || exit 1"]

ENTRYPOINT ["portico"]
CMD ["serve", "--config", "/config/config.json"]
