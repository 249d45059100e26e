# shellcheck shell=bash
_bluefs() {
        mapfile -t COMPREPLY < <(bluefs --complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null | cut -f 1)
}

complete -o default -F _bluefs bluefs
