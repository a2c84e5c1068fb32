# Completion for perch and perchd. Commands and options come from --help, names from the daemon.

# Offers the lines of standard input that start with $1. They are never expanded as shell words.
_perch_offer() {
	local line
	while IFS= read -r line; do
		[[ $line == "$1"* ]] && printf -v line %q "$line" && COMPREPLY+=("$line")
	done
}

_perch_options() {
	"$@" --help 2>/dev/null | sed -n 's/^  \(--[a-z-]*\).*/\1/p'
}

_perch() {
	local program=$1 word=$2 command=${COMP_WORDS[1]}

	COMPREPLY=()
	if [[ ${program##*/} == perchd ]]; then
		[[ $word != -* ]] || _perch_offer "$word" < <(_perch_options "$program")
	elif ((COMP_CWORD == 1)); then
		_perch_offer "$word" < <("$program" --help | sed -n 's/^  \([a-z-]*\) .*/\1/p')
	elif [[ $word == -* ]]; then
		_perch_offer "$word" < <(_perch_options "$program" "$command")
	elif ((COMP_CWORD == 2)) && [[ $command =~ ^(call|send|kill|stop|info|ping)$ ]]; then
		_perch_offer "$word" < <("$program" ps --wait 0 --json --limit 1000 2>/dev/null |
			sed -n 's/.*"name": "\([^"\\]*\)".*/\1/p')
	fi
}

complete -o default -F _perch perch perchd
