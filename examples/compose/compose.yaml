# Portico in front of containers. Build the image first: see docs/guides/image.md.
services:
  portico:
    image: localhost/portico
    pull_policy: never
    restart: unless-stopped
    # Reaps the processes that a command leaves behind.
    init: true
    # Redirects name the ports in config.json, so publish each under its own number.
    ports:
      - "8080:8080"
      - "8443:8443"
    networks: [default, engine]
    volumes:
      # The folder, not the file: a mounted file goes stale when an editor saves by renaming.
      - ./config:/config:ro
      - ./site:/srv/site:ro
      - data:/data
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  # Whoever has Docker's socket is root on this machine, even with :ro. This passes on only what Portico asks.
  socket-proxy:
    image: docker.io/tecnativa/docker-socket-proxy
    restart: unless-stopped
    environment: { CONTAINERS: "1" }
    networks: [engine]
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock:ro

  # The label is all that it takes: http://whoami.localhost:8080/
  whoami:
    image: docker.io/traefik/whoami
    restart: unless-stopped
    labels: [portico.enable=true]

networks:
  # No app is on it, so none can read the others' environment.
  engine: { internal: true }

volumes:
  data:
