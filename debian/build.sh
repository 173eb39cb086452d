#!/bin/bash
# build.sh OUTPUT [BUILD]: builds the Debian packages from a copy of the sources, and leaves them in OUTPUT.
# With BUILD, it reuses the objects there. Those lack Debian's compiler flags, so that is only for tests.
set -euo pipefail
umask 022

mkdir -p "$1"
output=$(realpath "$1")
reused=${2-}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
copy=$work/qest-$VERSION
mkdir "$copy"
cp -R --preserve=timestamps Makefile README.md .ci client config daemon debian docs proto systemd tests "$copy"
if [[ -n $reused ]]; then
    mkdir "$copy/build"
    cp -R --preserve=timestamps "$reused"/{objects,generated} "$copy/build"
    # Some of each program is compiled all the same, to show that the flags reach the compiler.
    rm "$copy"/build/objects/{daemon/main,client/cmd/main,config/loader/value}.o
    DEB_BUILD_OPTIONS=noautodbgsym
fi
epoch=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

cd "$copy"
# Policy leaves build-essential out of Build-Depends.
depends=$(awk '/^\[/ { chosen = $0 == "[build]" } chosen && /^[a-z]/ && $1 != "build-essential" {
    printf ", %s", $1 }' .ci/packages)
sed -e "s/@BUILD_DEPENDS@/$depends/" -e "s/@CLIENT_ABI@/$CLIENT_ABI/" -e "s/@ENGINE_ABI@/$ENGINE_ABI/" \
    debian/control.in >debian/control
echo 'usr/lib/*/libqestclient.so.*' >"debian/libqestclient$CLIENT_ABI.install"
echo 'usr/lib/*/libqestengine.so.*' >"debian/libqestengine$ENGINE_ABI.install"
cat >debian/changelog <<EOF
qest ($VERSION) unstable; urgency=medium

  * Version $VERSION.

 -- $(sed -n 's/^Maintainer: //p' debian/control)  $(date -u -R -d "@$epoch")
EOF

# The caller's make variables would override Debian's flags and paths.
env -i PATH="$PATH" HOME="${HOME-}" ${CC:+"CC=$CC"} ${TMPDIR:+"TMPDIR=$TMPDIR"} \
    DEB_BUILD_OPTIONS="${DEB_BUILD_OPTIONS-}" \
    dpkg-buildpackage --build=binary --no-sign --no-pre-clean --jobs="$JOBS"

rm -f "$output"/{,lib}qest*.deb
cp "$work"/*.deb "$output"
[[ -z $reused ]] || cp debian/control "$output"
ls "$output"/*.deb
