# A whole site on one machine. Choose S3 keys, then:
#   AWS_ACCESS_KEY_ID=... AWS_SECRET_ACCESS_KEY=... docker compose up --scale worker=4
# Prefect and Dask have no passwords, so ports are published on loopback only.
x-specloom: &specloom
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  environment:
    PREFECT_API_URL: http://prefect:4200/api
    PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
    PREFECT_SERVER_ANALYTICS_ENABLED: "false"
    DO_NOT_TRACK: "1"
    AWS_ENDPOINT_URL: http://s3:9000
    AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?}
    AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?}

services:
  prefect:
    <<: *specloom
    command: prefect server start --host 0.0.0.0
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/specloom"]
  scheduler:
    <<: *specloom
    command: dask scheduler --no-dashboard
  worker:
    <<: *specloom
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
  s3: # each folder under ./data is a bucket; make ./data/raman/{archive,inbox,instrument} first
    image: rclone/rclone
    command: serve s3 /data --addr :9000 --auth-key ${AWS_ACCESS_KEY_ID},${AWS_SECRET_ACCESS_KEY}
    ports: ["127.0.0.1:9000:9000"]
    volumes: ["./data:/data"]
  serve: # restarts until the others answer
    <<: *specloom
    command: specloom serve /config/site.toml
    volumes: [".:/config:ro"]
    depends_on: [prefect, scheduler, s3]

volumes:
  prefect:
