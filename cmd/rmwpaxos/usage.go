package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

func explainUsage(err error, args []string) string {
	var command *kong.Node
	path := "rmwpaxos"
	if parsing, ok := errors.AsType[*kong.ParseError](err); ok && parsing.Context != nil && parsing.Context.Selected() != nil {
		command = parsing.Context.Selected()
		path = command.FullPath()
	}
	text := err.Error()
	if rest, ok := strings.CutPrefix(text, "unknown flag "); ok {
		// kong finds every short flag close to -h, so only its guess at a long one is kept.
		if flag, _, guessed := strings.Cut(rest, ", did you mean"); !guessed || !strings.HasPrefix(flag, "--") {
			text = explainUnknownFlag(flag, command, args)
		}
	}
	return fmt.Sprintf("%s\nRun `%s --help` for usage and an example.", text, path)
}

// explainUnknownFlag takes a nil command if the flag came before one.
func explainUnknownFlag(flag string, command *kong.Node, args []string) string {
	// kong reports only the first letter after a single dash.
	if i := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, flag) }); i >= 0 && !strings.HasPrefix(flag, "--") {
		flag, _, _ = strings.Cut(args[i], "=")
	}
	text := "unknown flag " + flag
	switch {
	case command == nil:
		return text + "; flags go after the command"
	case slices.ContainsFunc(slices.Concat(command.AllFlags(true)...), func(f *kong.Flag) bool { return "-"+f.Name == flag }):
		return text + "; a flag has two dashes, as in -" + flag
	case len(command.Positional) > 0:
		return text + "; if it is an argument, put -- before it"
	}
	return text
}
