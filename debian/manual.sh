#!/bin/bash
# manual.sh BUILD VERSION: writes BUILD/man from the programs' --help and from docs/configuration.md.
set -euo pipefail

out=$1/man
version=$2
rm -rf "$out"
mkdir -p "$out"
PATH=$(realpath "$1"):$PATH
guides="The manual is in /usr/share/doc/qest. Start with docs/tutorial.md."

# page NAME SECTION COMMAND SUMMARY, with further sections on standard input
page() {
    { printf '[NAME]\n%s \\- %s\n' "$1" "$4" && cat; } >"$out/sections"
    help2man --no-info --section "$2" --source "qest $version" --manual "qest manual" \
        --version-string "$version" --include "$out/sections" "$3" |
        sed -E -e "s/^\.TH [^\"]*/.TH ${1^^} /" -e "s/^\.B (qest)$/.B $3/" \
            -e "s/^\\\\fI\\\\,${3#qest } /\\\\fI\\\\,/" >"$out/$1.$2"
    rm "$out/sections"
}

commands=$(qest --help | sed -n '/^Commands:/,/^$/s/^  //p')
pages=
while read -r command summary; do
    page "qest-$command" 1 "qest $command" "$summary" <<EOF
[SEE ALSO]
.BR qest (1),
.BR qest.yaml (5)
EOF
    pages+=".BR qest\\-$command (1),"$'\n'
done <<<"$commands"

page qestd 8 qestd "estimate the state behind coarse sensor readings, as they arrive" <<EOF
[SIGNALS]
SIGHUP reloads the configuration. SIGTERM and SIGINT stop the daemon cleanly.
[FILES]
.TP
.I /etc/qest/qest.yaml
The configuration that qestd.service gives it. Without \\-c, qestd reads no file, and every stream is of kind auto.
.TP
.I /var/lib/qest
The streams and history of qestd.service.
[SEE ALSO]
.BR qest (1),
.BR qest.yaml (5)
.PP
$guides
EOF

# Links within the page become plain words, and the others name their file.
{
    printf '# NAME\n\nqest.yaml - the models and settings of qestd and qest\n\n# DESCRIPTION\n'
    sed -E -e 1d -e 's/^## (.*)/# \U\1/' -e 's/^### /## /' -e 's/\[([^]]+)\]\(#[^)]*\)/\1/g' \
        -e 's/\[([^]]+)\]\(([^)#]+)[^)]*\)/\1 (\2)/g' docs/configuration.md
    printf '\n# SEE ALSO\n\n**qest**(1), **qestd**(8)\n\n%s\n' "$guides"
} | awk '
    # A table is too wide for a terminal, so each row becomes a definition.
    !/^\|/ { rows = 0; print; next }
    { count = split($0, cells, / *\| */) }
    ++rows == 1 { split($0, heads, / *\| */) }
    rows > 2 {
        text = cells[count - 1]
        for (i = 3; i < count - 1; i++)
            if (cells[i] != "")
                text = text (text ~ /\.$/ ? " " : ". ") heads[i] ": " cells[i]
        print cells[2] "\n: " (count > 4 && heads[count - 1] != "Meaning" ? heads[count - 1] ": " : "") text "\n"
    }' |
    lowdown -s -Tman --parse-no-super --out-no-smarty -M title=QEST.YAML -M section=5 -M "source=qest $version" \
        -M "volume=qest manual" -M "date=$(date -u -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}" +%F)" \
        >"$out/qest.yaml.5"

# Last, since the Makefile takes it to stand for all.
page qest 1 qest "send coarse sensor readings, and estimate the state behind them" <<EOF
[EXIT STATUS]
0 when done, 1 after a failure, and 2 for wrong usage.
[SEE ALSO]
$pages.BR qestd (8),
.BR qest.yaml (5)
.PP
$guides
EOF
