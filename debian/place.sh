#!/bin/bash
# `make install` and `make uninstall`. The Makefile passes the directories in the environment.
set -euo pipefail
umask 022

for name in PREFIX BINDIR LIBDIR INCLUDEDIR DATADIR SYSCONFDIR UNITDIR SYSUSERSDIR; do
    # They are written into units and pkg-config files, each with its own way of quoting.
    if [[ ! ${!name} =~ ^/[[:alnum:]/._+@=,~-]*$ ]]; then
        echo "$name is '${!name}'; give an absolute path without blanks or special characters" >&2
        exit 2
    fi
done

config=$SYSCONFDIR/qest/qest.yaml
docs=$DATADIR/doc/qest
manual=$DATADIR/man
completions=$DATADIR/bash-completion/completions

# put MODE DIRECTORY FILE...
put() {
    install -D -m "$1" -t "$DESTDIR$2" "${@:3}"
}

# write PATH, from standard input
write() {
    install -D -m 644 /dev/stdin "$DESTDIR$1"
}

# localize FILE [SED OPTION]...: the sources name the paths of the Debian package.
localize() {
    sed -e "s|/etc/qest/|$SYSCONFDIR/qest/|g" -e "s|/usr/bin/qestd|$BINDIR/qestd|g" \
        -e "s|/usr/share/doc/qest|$docs|g" "${@:2}" "$1"
}

# install_library NAME DESCRIPTION LIBS REQUIRES
install_library() {
    local abi=ABI_$1
    local soname=lib$1.so.${!abi}
    put 644 "$LIBDIR" "$BUILD/lib$1.a" "$BUILD/$soname"
    ln -sf "$soname" "$DESTDIR$LIBDIR/lib$1.so"
    write "$LIBDIR/pkgconfig/$1.pc" <<EOF
prefix=$PREFIX
libdir=${LIBDIR/#"$PREFIX"\//\$\{prefix\}/}
includedir=${INCLUDEDIR/#"$PREFIX"\//\$\{prefix\}/}

Name: $1
Description: $2
Version: $VERSION
Requires.private: $4
Cflags: -I\${includedir}
Libs: -L\${libdir} $3
Libs.private: -lm
EOF
}

install_service() {
    local unit own_directory=
    [[ $SYSCONFDIR == /etc ]] || own_directory='/^ConfigurationDirectory=/d'
    for unit in systemd/*.service systemd/*.socket; do
        localize "$unit" -e "$own_directory" | write "$UNITDIR/${unit##*/}"
    done
    write "$SYSUSERSDIR/qest.conf" <systemd/qest.sysusers
    if [[ -e $DESTDIR$config || -L $DESTDIR$config ]]; then
        echo "kept $DESTDIR$config"
    else
        localize config/qest.yaml | write "$config"
    fi
}

install_documents() {
    local page
    put 644 "$docs" README.md
    put 644 "$docs/examples" config/*.yaml client/examples/*.{c,py}
    put 644 "$docs/docs" docs/*.*
    sed -i -E -e 's#]\(\.\./(config|client/examples)/#](../examples/#g' \
        -e "s#]\(\.\./proto/#]($DATADIR/qest/#g" -e "s#]\(\.\./client/lib/#]($INCLUDEDIR/#g" \
        "$DESTDIR$docs"/docs/*.md
    for page in "$BUILD"/man/*.[158]; do
        localize "$page" | write "$manual/man${page##*.}/${page##*/}"
    done
    write "$completions/qest" <debian/completion.bash
    ln -sf qest "$DESTDIR$completions/qestd"
}

install_all() {
    local header
    put 755 "$BINDIR" "$BUILD/qestd" "$BUILD/qest"
    install_library qestclient "Send readings to qestd, and receive its estimates" -lqestclient \
        "libprotobuf-c libssl libcrypto"
    install_library qestengine "State estimation from quantized readings" "-lqestengine -lm" gsl
    for header in $HEADERS; do
        write "$INCLUDEDIR/$header" <"$BUILD/include/$header"
    done
    put 644 "$DATADIR/qest" proto/qest.proto
    install_service
    install_documents
}

uninstall_all() {
    local unit
    rm -f "$DESTDIR$BINDIR"/{qestd,qest} "$DESTDIR$LIBDIR"/libqest{client,engine}.{a,so} \
        "$DESTDIR$LIBDIR"/{"libqestclient.so.${ABI_qestclient:?}","libqestengine.so.${ABI_qestengine:?}"} \
        "$DESTDIR$LIBDIR"/pkgconfig/qest{client,engine}.pc "$DESTDIR$INCLUDEDIR/qest.h" \
        "$DESTDIR$SYSUSERSDIR/qest.conf" "$DESTDIR$completions"/{qestd,qest} \
        "$DESTDIR$manual"/{man1/qest.1,man1/qest-*.1,man5/qest.yaml.5,man8/qestd.8}
    for unit in systemd/*.service systemd/*.socket; do
        rm -f "$DESTDIR$UNITDIR/${unit##*/}"
    done
    rm -rf "$DESTDIR$INCLUDEDIR/qest" "$DESTDIR$DATADIR/qest" "${DESTDIR}${docs:?}"
    if cmp -s <(localize config/qest.yaml) "$DESTDIR$config"; then
        rm "$DESTDIR$config"
        rmdir --ignore-fail-on-non-empty "$DESTDIR${config%/*}"
    elif [[ -e $DESTDIR$config ]]; then
        echo "kept $DESTDIR$config, which was changed"
    fi
}

"${1}_all"
if [[ -z $DESTDIR && $EUID == 0 ]]; then
    "$LDCONFIG"
fi
echo "${1}ed qest $VERSION under $DESTDIR$PREFIX"
