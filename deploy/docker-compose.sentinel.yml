# Two gateways, three Redis servers and three Sentinels. docs/deploy.md explains it.
#
#   docker compose -f deploy/docker-compose.sentinel.yml up -d --build --wait
#   docker compose -f deploy/docker-compose.sentinel.yml exec gateway-1 \
#       cat /srv/secrets/admin-password
name: auth-gateway-sentinel

x-settings: &settings
  GATEWAY_REDIS_URL: redis+sentinel://10.213.77.21:26379,10.213.77.22:26379,10.213.77.23:26379/gateway
  GATEWAY_REDIS__SENTINEL_PASSWORD_FILE: /srv/redis-auth/password
  GATEWAY_REDIS__WAIT_FOR_REPLICA: "true"
  GATEWAY_NGINX__GATEWAYS: gateway-1:9091,gateway-2:9091

x-healthy: &healthy { condition: service_healthy }

services:
  setup:
    extends: { file: ../docker-compose.yml, service: setup }
    environment: *settings

  nginx:
    extends: { file: ../docker-compose.yml, service: nginx }
    depends_on: !override { gateway-1: *healthy, gateway-2: *healthy, app: *healthy }

  app:
    extends: { file: ../docker-compose.yml, service: app }

  gateway-1:
    extends: { file: ../docker-compose.yml, service: gateway }
    environment: *settings
    depends_on: !override { sentinel-1: *healthy, sentinel-2: *healthy, sentinel-3: *healthy }

  gateway-2:
    extends: { file: ../docker-compose.yml, service: gateway }
    environment: *settings
    depends_on: !override { sentinel-1: *healthy, sentinel-2: *healthy, sentinel-3: *healthy }

  # Three, so that writes still have a replica to wait for once one is gone. The addresses are
  # fixed because a stopped container's name no longer resolves, which stalls Sentinel.
  redis-1:
    extends: { file: ../docker-compose.yml, service: redis }
    entrypoint: [sh, /srv/compose/node.sh, redis, 10.213.77.11, 10.213.77.11]
    volumes: [redis-1:/data]
    networks: { store: { ipv4_address: 10.213.77.11 } }

  redis-2:
    extends: { file: ../docker-compose.yml, service: redis }
    entrypoint: [sh, /srv/compose/node.sh, redis, 10.213.77.12, 10.213.77.11]
    volumes: [redis-2:/data]
    networks: { store: { ipv4_address: 10.213.77.12 } }

  redis-3:
    extends: { file: ../docker-compose.yml, service: redis }
    entrypoint: [sh, /srv/compose/node.sh, redis, 10.213.77.13, 10.213.77.11]
    volumes: [redis-3:/data]
    networks: { store: { ipv4_address: 10.213.77.13 } }

  sentinel-1:
    extends: { file: ../docker-compose.yml, service: redis }
    entrypoint: [sh, /srv/compose/node.sh, sentinel, 10.213.77.21, 10.213.77.11]
    volumes: [sentinel-1:/data]
    networks: { store: { ipv4_address: 10.213.77.21 } }
    depends_on: { redis-1: *healthy, redis-2: *healthy, redis-3: *healthy }
    healthcheck: { test: [CMD, sh, /srv/compose/ping.sh, 10.213.77.21, "26379"] }

  sentinel-2:
    extends: { file: ../docker-compose.yml, service: redis }
    entrypoint: [sh, /srv/compose/node.sh, sentinel, 10.213.77.22, 10.213.77.11]
    volumes: [sentinel-2:/data]
    networks: { store: { ipv4_address: 10.213.77.22 } }
    depends_on: { redis-1: *healthy, redis-2: *healthy, redis-3: *healthy }
    healthcheck: { test: [CMD, sh, /srv/compose/ping.sh, 10.213.77.22, "26379"] }

  sentinel-3:
    extends: { file: ../docker-compose.yml, service: redis }
    entrypoint: [sh, /srv/compose/node.sh, sentinel, 10.213.77.23, 10.213.77.11]
    volumes: [sentinel-3:/data]
    networks: { store: { ipv4_address: 10.213.77.23 } }
    depends_on: { redis-1: *healthy, redis-2: *healthy, redis-3: *healthy }
    healthcheck: { test: [CMD, sh, /srv/compose/ping.sh, 10.213.77.23, "26379"] }

networks:
  public: {}
  apps: {}
  auth: { internal: true }
  store:
    internal: true
    ipam: { config: [{ subnet: 10.213.77.0/24, ip_range: 10.213.77.128/25 }] }

volumes:
  secrets: {}
  redis-auth: {}
  nginx-site: {}
  redis-1: {}
  redis-2: {}
  redis-3: {}
  sentinel-1: {}
  sentinel-2: {}
  sentinel-3: {}
