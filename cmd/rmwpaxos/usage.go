package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// kong quotes the whole of a variable or an argument that is refused.
var credentialsInURL = regexp.MustCompile(`(from envar \w+="(?:\w+://)?|unexpected argument \w+://).*@`)

// maxOwners is the longest list of commands that is still a hint.
const maxOwners = 5

// habits are flags that people bring along, mostly from Redis. The first that the command has a flag for applies.
var habits = []struct {
	typed        []string
	flag, advice string
}{
	{[]string{"-h", "-p", "-u", "--host", "--port"}, "--addr", "give the replica as --addr HOST:PORT"},
	{[]string{"-p", "--addr", "--bind", "--host", "--port"}, "--listen", "give the address as --listen HOST:PORT"},
	{[]string{"-a", "--pass", "--password", "--requirepass"}, "--password-file", "put the password in a file, and give --password-file"},
	{[]string{"--cacert"}, "--tls-ca", "give the authority as --tls-ca"},
}

func explainUsage(err error, line commandLine) string {
	text := credentialsInURL.ReplaceAllString(err.Error(), "${1}…@")
	if rest, ok := strings.CutPrefix(text, "unknown flag "); ok {
		flag, _, guessed := strings.Cut(rest, ", did you mean")
		// kong finds every short flag close to -h, so only its guess at a long one is kept.
		if adviceOnFlag(flag, line.command) != "" || !guessed || !strings.HasPrefix(flag, "--") {
			text = explainUnknownFlag(flag, line)
		}
	}
	// To redis-cli, -h is the host.
	if advice := adviceOnFlag("-h", line.command); advice != "" && strings.HasPrefix(text, "unexpected argument") && slices.Contains(line.flags, "-h") {
		text += "; -h asks for help, so " + advice
	}
	return fmt.Sprintf("%s\nRun `%s --help` for usage and an example.", text, line.command.FullPath())
}

func explainUnknownFlag(flag string, line commandLine) string {
	// kong reports only the first letter after a single dash.
	if i := slices.IndexFunc(line.flags, func(word string) bool { return strings.HasPrefix(word, flag) }); i >= 0 && !strings.HasPrefix(flag, "--") {
		flag, _, _ = strings.Cut(line.flags[i], "=")
	}
	text := "unknown flag " + flag
	if findFlag(line.command, "-"+flag) != nil {
		return text + "; a flag has two dashes, as in -" + flag
	}
	if advice := adviceOnFlag(flag, line.command); advice != "" {
		if text += "; " + advice; strings.HasPrefix(flag, "--") {
			return text
		}
	}
	if len(line.command.Positional) > 0 {
		return text + "; if it is an argument, put -- before it"
	}
	return text
}

// adviceOnFlag is for a flag that is no slip of the finger, but belongs to another program or command.
func adviceOnFlag(flag string, command *kong.Node) string {
	for _, habit := range habits {
		if slices.Contains(habit.typed, flag) && findFlag(command, habit.flag) != nil {
			return habit.advice
		}
	}
	root := command
	for root.Parent != nil {
		root = root.Parent
	}
	var owners []string
	for _, other := range root.Leaves(true) {
		if found := findFlag(other, flag); found != nil && !found.Hidden {
			owners = append(owners, other.Path())
		}
	}
	if len(owners) == 0 || len(owners) > maxOwners {
		return ""
	}
	return "it is for " + strings.Join(owners, ", ")
}
