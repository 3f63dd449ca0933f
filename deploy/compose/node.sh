#!/bin/sh
# node.sh redis|sentinel OWN_ADDRESS FIRST_MASTER: one member of the Sentinel set-up.
#
# Its config is written once, into its volume. Sentinel records each failover there, so a member
# that restarts comes back in the role that it last had.
set -eu
kind=$1 address=$2 master=$3
umask 077

redis() {
    echo "include /srv/compose/redis.conf"
    echo "replica-announce-ip $address"
    echo "repl-diskless-sync-delay 0" # Logins wait until a replica has caught up.
    # A master that is cut off stops taking writes before Sentinel names another.
    echo "min-replicas-to-write 1"
    echo "min-replicas-max-lag 2"
    [ "$address" = "$master" ] || echo "replicaof $master 6379"
}

sentinel() {
    password=$(cat /srv/redis-auth/password)
    cat <<END
bind $address
port 26379
dir /data
requirepass $password
sentinel announce-ip $address
sentinel monitor gateway $master 6379 2
sentinel auth-pass gateway $password
sentinel down-after-milliseconds gateway 5000
sentinel failover-timeout gateway 20000
END
}

if [ ! -s /data/node.conf ]; then
    "$kind" > /data/node.conf.new
    mv /data/node.conf.new /data/node.conf
fi
[ "$kind" = redis ] || exec redis-server /data/node.conf --sentinel
exec redis-server /data/node.conf
