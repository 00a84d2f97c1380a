#!/bin/sh
# A host build's -B option has GCC run this script in place of cc1 or cc1plus, its compiler proper.
#
# Firmware that was built with vdev 1.1.0 may define names that vdev now has too, such as
# TIM_TypeDef. C lets no header yield to a later type of the same name. So a file that does not
# compile is tried once more with -DVDEV_OWN_STAND_INS, which leaves those names out. If that
# fails too, the first attempt's errors stand.

compiler=$(unset COMPILER_PATH; "$COLLECT_GCC" -print-prog-name="${0##*/}")

previous=
for argument; do
    case "$previous $argument" in
    "-o "*) ;;
    "-dumpbase "*) file=$argument ;;
    # The preprocessor alone finds no clash, and a source from a pipe cannot be read twice.
    *" -E" | *" -" | *" /dev/stdin" | *" /dev/fd/"*) exec "$compiler" "$@" ;;
    esac
    previous=$argument
done

if [ -t 2 ] && [ "$TERM" != dumb ]; then
    set -- -fdiagnostics-color=always "$@"
fi

# Only the messages are held back. With -pipe, standard output goes to the assembler.
exec 3>&1
messages=$("$compiler" "$@" 2>&1 >&3)
status=$?
# A wrong call of one of the names that are left out must not pass as a call of an unknown function.
[ "${0##*/}" = cc1 ] && strict=-Werror=implicit-function-declaration || strict=
if [ $status = 1 ] && second=$("$compiler" "$@" -DVDEV_OWN_STAND_INS $strict 2>&1 >&3); then
    clash=$(printf '%s\n' "$messages" | sed -n 's/error: //p' | sed -n 1p)
    printf 'vdev: %s is built with only the names that vdev 1.1.0 had, because of %s\n' \
        "$file" "${clash:-a clash}" >&2
    messages=$second
    status=0
fi
if [ -n "$messages" ]; then
    printf '%s\n' "$messages" >&2
fi
exit $status
