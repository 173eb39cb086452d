#!/bin/sh
# Streams simulated sensors through a daemon with no configuration,
# and scores its estimates against the truth.
# On a terminal it then keeps the sensors going, for the live page, until Ctrl-C.
# Usage: tests/demo.sh BUILD
set -eu
export LC_ALL=C

build=${1:?usage: tests/demo.sh BUILD}
sensors="room tank plane"
count=3
steps=2000
work=$(mktemp -d)
daemon=
watcher=
sender=

clean_up() {
    for process in $sender $watcher $daemon; do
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

# address_after WORDS: from the daemon's log
address_after() {
    wait_for "$1 127" "$work/daemon.log" "$daemon"
    sed -n "s/.*$1 \(127\.0\.0\.1:[0-9]*\).*/\1/p" "$work/daemon.log"
}

# simulate STEPS: a longer run begins as a shorter one does
simulate() {
    awk -v steps="$1" -v start="$start" '
    function uniform() {
        seed = seed * 16807 % 2147483647
        return seed / 2147483647
    }
    function report(stream, truth, step, noise,    sensed) {
        sensed = truth + noise * sqrt(-2 * log(uniform())) * cos(6.2831853 * uniform())
        printf "%s,%.0f,%d,%.4f\n", stream, start + t, step * int(sensed / step + 0.5), truth
    }
    BEGIN {
        seed = 20240229
        print "stream,time,y,truth"
        for (t = 0; t < steps; t++) {
            report("room", 21 + 2 * sin(t / 170) + 0.6 * sin(t / 47), 1, 0.15)
            report("tank", 180 - 0.16 * (t % 450), 5, 1.2)
            report("plane", 3000 + 600 * sin(t / 130), 25, 4)
        }
    }'
}

cat <<'END'
Three simulated sensors. The daemon has no model of them, and is told only their readings.

    room    a thermometer that reports whole degrees
    tank    a level in steps of 5 cm, which sinks slowly, and jumps when the tank is filled
    plane   an altitude in steps of 25 ft
END

(
    unset NOTIFY_SOCKET STATE_DIRECTORY
    exec "$build/qestd" --listen 127.0.0.1:0 --listen-http 127.0.0.1:0 --state-dir "$work/state"
) 2>"$work/daemon.log" &
daemon=$!
QEST_SERVER=$(address_after 'listening on')
page=http://$(address_after 'HTTP on')/#stream=tank
export QEST_SERVER

"$build/qest" watch '*' --count $((2 * count * steps)) >"$work/estimates.csv" 2>"$work/watch.log" &
watcher=$!
wait_for subscribed "$work/watch.log" "$watcher"

printf '\nqestd is on %s. Sending %s readings, 1 s apart, from each.\n\n' "$QEST_SERVER" "$steps"
start=$(($(date +%s) - steps))
simulate "$steps" >"$work/readings.csv"
"$build/qest" send "$work/readings.csv"
for sensor in $sensors; do
    "$build/qest" flush "$sensor"
done
wait "$watcher" || {
    cat "$work/watch.log" >&2
    exit 1
}
watcher=
echo "What each stream has learned of its sensor:"
echo
"$build/qest" streams --format csv | awk -F, '
NR == 1 { print "stream   step  noise" }
NR > 1 { printf "%-7s %5g %6.2f\n", $1, $16, $17 }'

awk -F, -v sensors="$sensors" -v steps="$steps" '
FNR == 1 {
    for (i = 1; i <= NF; i++)
        column[$i] = i
    next
}
NR == FNR {
    row = $1 SUBSEP (++rows[$1])
    truth[row] = $column["truth"]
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
    print "\nThe tank, as it is filled. Filtered estimates come at once; smoothed ones wait\nfor 10 more readings.\n"
    print "index   truth   reading  error   filtered    sd  error   smoothed    sd  error"
    for (i = 1321; i <= 1381; i += 5) {
        row = "tank" SUBSEP i
        printf "%5d %7.2f %9d %+6.2f", i, truth[row], value["reading", row], error("reading", row)
        printf " %10.2f %5.2f %+6.2f", value["filtered", row], sd["filtered", row], error("filtered", row)
        printf " %10.2f %5.2f %+6.2f\n", value["smoothed", row], sd["smoothed", row], error("smoothed", row)
    }
    print "\nRoot mean square error over all readings, and how often the smoothed 95% band\nheld the truth:\n"
    print "stream   reading  filtered  smoothed  in band"
    count = split(sensors, names, " ")
    for (i = 1; i <= count; i++) {
        stream = names[i]
        printf "%-7s %8.3f %9.3f %9.3f %7.0f%%\n", stream, rms("reading", stream), rms("filtered", stream),
            rms("smoothed", stream), coverage("smoothed", stream)
    }
}' "$work/readings.csv" "$work/estimates.csv"

if [ ! -t 1 ]; then
    printf '\nThe live page was at %s. On a terminal, the demo stays up to show it.\n' "$page"
    exit
fi

# These readings have no times, so the daemon stamps them as they arrive.
simulate 1000000000 | tail -n +$((count * steps + 2)) | {
    echo stream,y
    while IFS=, read -r stream _ reading _; do
        echo "$stream,$reading"
        [ "$stream" != "${sensors##* }" ] || sleep 1
    done
} | "$build/qest" send - 2>"$work/send.log" &
sender=$!
trap 'echo; exit 0' INT
printf '\nThe sensors now report once a second. In another terminal, try:\n\n'
printf '    %s/qest plot -s %s --history tank\n\n' "$build" "$QEST_SERVER"
printf 'The live page is at %s\nPress Ctrl-C to stop.\n' "$page"
if ! wait "$sender"; then
    cat "$work/send.log" >&2
    exit 1
fi
