# Portico in front of a folder and an app. Build the image first: see docs/containers.md.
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
    volumes:
      # The folder, not the file: a mounted file goes stale when an editor saves by renaming.
      - ./config:/config:ro
      - ./site:/srv/site:ro
      - data:/data
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  # It publishes no port. Portico reaches it by the name of its service.
  whoami:
    image: docker.io/traefik/whoami
    restart: unless-stopped

volumes:
  data:
