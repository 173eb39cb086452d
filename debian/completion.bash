# shellcheck shell=bash
# Completion for qest and qestd. Commands, options and their choices come from the programs' --help.

_qest_offer() {
    mapfile -t COMPREPLY < <(compgen "$@" -- "$current")
}

_qest() {
    local program=${1/#\~\//$HOME/} current=$2 previous=$3 help value
    COMPREPLY=()
    # The shell splits --option=value into three words.
    [[ $current == = ]] && current=
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}

    if [[ ${program##*/} == qestd ]]; then
        help=$("$program" --help 2>/dev/null)
    elif [[ $COMP_CWORD == 1 || ${COMP_WORDS[1]} == help ]]; then
        help=$("$program" --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\) .*/\1/p')
        [[ $COMP_CWORD == 1 ]] && help+=" help --help --version"
        ((COMP_CWORD > 2)) || _qest_offer -W "$help"
        return
    else
        help=$("$program" help "${COMP_WORDS[1]}" 2>/dev/null)
    fi

    # An option's line is "  -c, --config FILE", and two blanks come before what it means.
    local options
    options=$(sed -nE 's/^  (-[[:alnum:]], |    )(--[^ ]+( [^ ]+)?).*/\1\2/p' <<<"$help")
    value=$(awk -v option="$previous" '
        ($1 == option || $1 == option "," || $2 == option) && $NF !~ /^--/ { print $NF }' <<<"$options")
    if [[ -z $value ]]; then
        if [[ $current == -* || ${program##*/} == qestd ]]; then
            _qest_offer -W "$(grep -oE -- '--[a-z0-9-]+' <<<"$options")"
            return
        fi
        value=${help%%$'\n'*}
    elif [[ $value == *\|* ]]; then
        _qest_offer -W "$(tr '|' '\n' <<<"$value" | grep '^[a-z]')"
        return
    fi
    case $value in
    *FILE*) _qest_offer -f ;;
    *DIR*) _qest_offer -d ;;
    *) return ;;
    esac
    compopt -o filenames 2>/dev/null || true
}

complete -F _qest qest qestd
