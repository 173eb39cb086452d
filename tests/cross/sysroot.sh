#!/bin/sh
# Unpacks Debian's arm64 builds of the libraries in .ci/packages into a folder, and changes nothing on the system.
set -eu
root=$1
wanted="check $(awk '/^\[/ { build = $0 == "[build]" } build && /^lib.*-dev$/' .ci/packages | tr '\n' ' ')"
[ "$(cat "$root/.packages" 2>/dev/null)" != "$wanted" ] || exit 0

work=$root.apt
rm -rf "$root" "$work"
mkdir -p "$root" "$work/lists/partial" "$work/cache/archives/partial"
: > "$work/status"
fetch() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
        -o Dir::State::Lists="$work/lists" -o Dir::State::status="$work/status" -o Dir::Cache="$work/cache" \
        -o Debug::NoLocking=true "$@"
}
fetch update
# shellcheck disable=SC2086 # one word per package
fetch install -y --download-only --no-install-recommends libc6-dev $wanted
for package in "$work"/cache/archives/*.deb; do
    dpkg-deb -x "$package" "$root"
done
# Absolute links would lead out to the host's own libraries.
find "$root" -type l -lname '/*' | while read -r link; do
    ln -sfn "$root$(readlink "$link")" "$link"
done
rm -rf "$work"
echo "$wanted" > "$root/.packages"
