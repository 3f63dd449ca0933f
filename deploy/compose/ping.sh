#!/bin/sh
# ping.sh HOST PORT: the health check of Redis and Sentinel. redis-cli exits with 0 on an error too.
answer=$(REDISCLI_AUTH=$(cat /srv/redis-auth/password) redis-cli -h "$1" -p "$2" ping)
[ "$answer" = PONG ]
