package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// kong quotes the whole of a variable that is refused.
var credentialsInURL = regexp.MustCompile(`(from envar \w+="(?:\w+://)?).*@`)

func explainUsage(err error, line commandLine) string {
	text := credentialsInURL.ReplaceAllString(err.Error(), "${1}…@")
	if rest, ok := strings.CutPrefix(text, "unknown flag "); ok {
		// kong finds every short flag close to -h, so only its guess at a long one is kept.
		if flag, _, guessed := strings.Cut(rest, ", did you mean"); !guessed || !strings.HasPrefix(flag, "--") {
			text = explainUnknownFlag(flag, line)
		}
	}
	return fmt.Sprintf("%s\nRun `%s --help` for usage and an example.", text, line.command.FullPath())
}

func explainUnknownFlag(flag string, line commandLine) string {
	// kong reports only the first letter after a single dash.
	if i := slices.IndexFunc(line.flags, func(word string) bool { return strings.HasPrefix(word, flag) }); i >= 0 && !strings.HasPrefix(flag, "--") {
		flag, _, _ = strings.Cut(line.flags[i], "=")
	}
	text := "unknown flag " + flag
	switch {
	case findFlag(line.command, "-"+flag) != nil:
		return text + "; a flag has two dashes, as in -" + flag
	case len(line.command.Positional) > 0:
		return text + "; if it is an argument, put -- before it"
	}
	return text
}
