#!/bin/sh
# Streams simulated thermometers through a daemon, and scores its estimates against the truth.
# Usage: tests/demo.sh BUILD
set -eu
export LC_ALL=C

build=${1:?usage: tests/demo.sh BUILD}
sensors=3
steps=2000
work=$(mktemp -d)
daemon=
watcher=

clean_up() {
    for process in $watcher $daemon; do
        kill "$process" 2>/dev/null || :
        wait "$process" 2>/dev/null || :
    done
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' HUP INT PIPE TERM

# wait_for TEXT LOG PROCESS
wait_for() {
    tries=600
    until grep -qs "$1" "$2"; do
        tries=$((tries - 1))
        if [ "$tries" -eq 0 ] || ! kill -0 "$3" 2>/dev/null; then
            echo "demo: gave up waiting for '$1'" >&2
            cat "$2" >&2
            exit 1
        fi
        sleep 0.1 2>/dev/null || sleep 1
    done
}

cat >"$work/qest.yaml" <<'END'
models:
  room:                       # a thermometer that reports whole degrees
    kind: level
    q: 2.0e-4
    R: 0.02
    x0: 21
    P0: 4
    quantizer: {step: 1}
    lag: 20
streams:
  - {match: "room.*", model: room}
END
echo "The configuration:"
echo
awk '{ print "    " $0 }' "$work/qest.yaml"

(
    unset NOTIFY_SOCKET STATE_DIRECTORY
    exec "$build/qestd" -c "$work/qest.yaml" --listen 127.0.0.1:0
) 2>"$work/daemon.log" &
daemon=$!
wait_for 'listening on 127' "$work/daemon.log" "$daemon"
QEST_SERVER=$(awk '/listening on / && match($0, /127\.0\.0\.1:[0-9]+/) {
    print substr($0, RSTART, RLENGTH)
    exit
}' "$work/daemon.log")
export QEST_SERVER

"$build/qest" watch 'room.*' --count $((2 * sensors * steps)) >"$work/estimates.csv" 2>"$work/watch.log" &
watcher=$!
wait_for subscribed "$work/watch.log" "$watcher"

printf '\nqestd is on %s. Sending %s readings, 5 s apart, from each of %s simulated sensors.\n\n' \
    "$QEST_SERVER" "$steps" "$sensors"
"$build/qest" simulate -c "$work/qest.yaml" --streams "$sensors" --steps "$steps" --interval 5 >"$work/readings.csv"
"$build/qest" send "$work/readings.csv"
sensor=1
while [ "$sensor" -le "$sensors" ]; do
    "$build/qest" flush "room.$sensor"
    sensor=$((sensor + 1))
done
wait "$watcher" || {
    cat "$work/watch.log" >&2
    exit 1
}
watcher=
"$build/qest" streams --format table

awk -F, -v sensors="$sensors" -v steps="$steps" '
FNR == 1 {
    for (i = 1; i <= NF; i++)
        column[$i] = i
    next
}
NR == FNR {
    row = $1 SUBSEP (++rows[$1])
    truth[row] = $column["truth1"]
    value["reading", row] = $column["y"]
    next
}
{
    row = $1 SUBSEP $column["index"]
    value[$column["kind"], row] = $column["x1"]
    sd[$column["kind"], row] = $column["sd1"]
}
function error(kind, row) {
    return value[kind, row] - truth[row]
}
function rms(kind, stream,    i, sum) {
    for (i = 1; i <= steps; i++)
        sum += error(kind, stream SUBSEP i) ^ 2
    return sqrt(sum / steps)
}
function coverage(kind, stream,    i, inside) {
    for (i = 1; i <= steps; i++)
        inside += error(kind, stream SUBSEP i) ^ 2 <= (1.96 * sd[kind, stream, i]) ^ 2
    return 100 * inside / steps
}
END {
    print "\nroom.1, in degrees. Filtered estimates come at once; smoothed ones wait for later readings.\n"
    print "index   truth   reading  error   filtered    sd  error   smoothed    sd  error"
    for (i = steps / 16; i <= steps; i += steps / 16) {
        row = "room.1" SUBSEP i
        printf "%5d %7.2f %9d %+6.2f", i, truth[row], value["reading", row], error("reading", row)
        printf " %10.2f %5.2f %+6.2f", value["filtered", row], sd["filtered", row], error("filtered", row)
        printf " %10.2f %5.2f %+6.2f\n", value["smoothed", row], sd["smoothed", row], error("smoothed", row)
    }
    print "\nRoot mean square error over all readings, and how often the smoothed 95% band held the truth:\n"
    print "stream   reading  filtered  smoothed  in band"
    for (i = 1; i <= sensors; i++) {
        stream = "room." i
        printf "%-7s %8.3f %9.3f %9.3f %7.0f%%\n", stream, rms("reading", stream), rms("filtered", stream),
            rms("smoothed", stream), coverage("smoothed", stream)
    }
}' "$work/readings.csv" "$work/estimates.csv"
