# Two relays and the grid simulator, each in a container, on a process bus of their own.
#     docker compose -f docker/compose.yaml up --build
# The page is then at http://127.0.0.1:8080/
name: vied-demo

x-locked-down: &locked-down
  image: vied
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  cap_add: [NET_RAW]

services:
  simulator:
    <<: *locked-down
    build: {context: .., dockerfile: docker/Dockerfile}
    command: >-
      simulate --station /opt/vied/demo.scd --interface 02:76:69:65:64:00 --http 0.0.0.0:8080
      --relay-page http://ied-m:8080 --relay-page http://ied-n:8080
    networks: {station: {}, process-bus: {mac_address: "02:76:69:65:64:00"}}
    ports: ["127.0.0.1:8080:8080"]

  ied-m:
    <<: *locked-down
    command: >-
      run /opt/vied/demo.scd --ied IED_M --interface 02:76:69:65:64:01 --http 0.0.0.0:8080
      --data /data
    networks: {station: {}, process-bus: {mac_address: "02:76:69:65:64:01"}}
    ports: ["127.0.0.1:8081:8080"]
    volumes: ["ied-m:/data"]

  ied-n:
    <<: *locked-down
    command: >-
      run /opt/vied/demo.scd --ied IED_N --interface 02:76:69:65:64:02 --http 0.0.0.0:8080
      --data /data
    networks: {station: {}, process-bus: {mac_address: "02:76:69:65:64:02"}}
    ports: ["127.0.0.1:8082:8080"]
    volumes: ["ied-n:/data"]

networks:
  station: {}
  process-bus: {internal: true}

volumes:
  ied-m: {}
  ied-n: {}
