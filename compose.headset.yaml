# Decodes a real headset in place of the replay. LSL's discovery does not cross Docker's NAT,
# so this decoder uses the host's network. See docs/containers.md.
services:
  headset-decoder:
    build: .
    init: true
    cap_drop: [ALL]
    network_mode: host
    command: [serve, /run/secrets/model.rolandic]
    environment:
      ROLANDIC_BROKER: mqtt://127.0.0.1:1883
      ROLANDIC_USERNAME: decoder
      ROLANDIC_PASSWORD_FILE: /secrets/decoder/password
      ROLANDIC_STREAM: ${STREAM:-}
    secrets: [model.rolandic]
    volumes:
      - decoder-password:/secrets/decoder:ro
    depends_on:
      broker: {condition: service_healthy}
    restart: unless-stopped

# The model is mounted as a secret, because among the volumes a path without ./ would be taken for a volume's name.
secrets:
  model.rolandic:
    file: ${MODEL:?set MODEL to the path of your model}
