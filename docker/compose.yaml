# A coordinator and four plants on one host. Each node has a volume of its own for its keys and
# state, and each plant sees only its own data. Run ./enrol.sh once, then `docker compose up -d`.
name: sumcast

x-node: &node
  image: sumcast:0.3.0
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-plant: &plant
  <<: *node
  command: [agent, run, /node]

services:
  coordinator:
    <<: *node
    command: [coordinator, run, /node]
    volumes: ["coordinator:/node"]
    # Add "7450:7450" for plants on other hosts.
    ports: ["127.0.0.1:7451:7451"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:7451/healthz')"]
      start_period: 60s

  plant-a:
    <<: *plant
    volumes: ["plant-a:/node", "./data/plant-a:/data:ro"]

  plant-b:
    <<: *plant
    volumes: ["plant-b:/node", "./data/plant-b:/data:ro"]

  plant-c:
    <<: *plant
    volumes: ["plant-c:/node", "./data/plant-c:/data:ro"]

  plant-d:
    <<: *plant
    volumes: ["plant-d:/node", "./data/plant-d:/data:ro"]

  # It runs only when named: docker compose run --rm ca ca revoke /node plant-a
  ca:
    <<: *node
    profiles: [enrolment]
    restart: "no"
    network_mode: none
    volumes: ["ca:/node"]

volumes:
  ca:
  coordinator:
  plant-a:
  plant-b:
  plant-c:
  plant-d:
