# Trains on PhysioNet subject 7, then decodes another of their runs in a loop. See docs/containers.md.
x-rolandic: &rolandic
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    disable: true

x-reader: &reader
  <<: *rolandic
  environment:
    ROLANDIC_BROKER: mqtt://broker:1883
    ROLANDIC_USERNAME: reader
    ROLANDIC_PASSWORD_FILE: /secrets/reader/password
  volumes: ["reader-password:/secrets/reader:ro"]
  depends_on:
    broker: {condition: service_healthy}

services:
  broker:
    image: eclipse-mosquitto:2.0
    command: [sh, /config/start-broker.sh]
    volumes:
      - ./docker:/config:ro
      - decoder-password:/secrets/decoder
      - reader-password:/secrets/reader
    ports: ["127.0.0.1:1883:1883"]
    healthcheck:
      test: [CMD, test, -s, /mosquitto/passwords]
      interval: 2s
    restart: unless-stopped

  trainer:
    <<: *rolandic
    command: [train, --dataset, physionet, --subjects, "7", --runs, "4,8", --data, /data, -o, /models/model.rolandic]
    volumes: ["data:/data", "models:/models"]

  replay:
    <<: *rolandic
    command: [replay, --dataset, physionet, --subjects, "7", --runs, "12", --data, /data, --name, demo, --loop]
    environment:
      LSLAPICFG: /config/lsl_api.cfg
    volumes: ["data:/data", "./docker:/config:ro"]
    depends_on:
      trainer: {condition: service_completed_successfully}

  decoder:
    <<: *rolandic
    command: [serve, /models/model.rolandic, --stream, demo, --bind, 0.0.0.0, --metrics-port, "9100"]
    environment:
      LSLAPICFG: /config/lsl_api.cfg
      ROLANDIC_BROKER: mqtt://broker:1883
      ROLANDIC_USERNAME: decoder
      ROLANDIC_PASSWORD_FILE: /secrets/decoder/password
    volumes: ["models:/models:ro", "./docker:/config:ro", "decoder-password:/secrets/decoder:ro"]
    ports: ["127.0.0.1:9100:9100"]
    healthcheck:
      interval: 10s
    depends_on:
      broker: {condition: service_healthy}
      trainer: {condition: service_completed_successfully}
    restart: unless-stopped

  subscriber:
    <<: *reader
    command: [listen, --kinds, "trial,command,status"]

  dashboard:
    <<: *reader
    command: [dashboard, --bind, 0.0.0.0, --port, "8765", --no-browser]
    ports: ["127.0.0.1:8765:8765"]

volumes:
  data:
  models:
  decoder-password:
  reader-password:
