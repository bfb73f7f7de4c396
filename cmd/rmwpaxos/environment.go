package main

import (
	"cmp"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

const (
	variablePrefix    = "RMWPAXOS_"
	lockTokenVariable = variablePrefix + "LOCK_TOKEN"
)

// serviceLink matches what Kubernetes sets in every pod for a Service named rmwpaxos, or rmwpaxos-anything.
var serviceLink = regexp.MustCompile(`^RMWPAXOS_(\w+_)?(SERVICE_HOST=|SERVICE_PORT(_\w+)?=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://)`)

// strayVariable has our prefix, and no command reads it. Its value may be a secret, so it is never shown.
type strayVariable struct{ name, nearest string }

type strayVariables []strayVariable

func (s strayVariables) warn() {
	for _, v := range s {
		say(os.Stderr, "rmwpaxos: ignoring the unknown variable %s; the nearest known one is %s\n", quoteUnlessPlain(v.name), v.nearest)
	}
}

func (s strayVariables) log(log *slog.Logger) {
	for _, v := range s {
		log.Warn("ignoring an unknown variable", "name", v.name, "nearest", v.nearest)
	}
}

// readEnvironment tidies the variables of all commands, and returns those that only look like one.
func readEnvironment(root *kong.Node) (strays strayVariables) {
	var known []string
	for _, command := range root.Leaves(false) {
		for _, flag := range allFlags(command) {
			known = append(known, flag.Envs...)
		}
	}
	known = slices.DeleteFunc(known, func(name string) bool { return !strings.HasPrefix(name, variablePrefix) })
	for _, setting := range os.Environ() {
		name, value, _ := strings.Cut(setting, "=")
		// A file from Windows may begin with a byte-order mark.
		meant := strings.ToUpper(strings.ReplaceAll(strings.Trim(name, "\ufeff \t"), "-", "_"))
		switch {
		case slices.Contains(known, name):
			if value = tidySetting(value); value == "" || serviceLink.MatchString(setting) {
				_ = os.Unsetenv(name)
			} else {
				_ = os.Setenv(name, value)
			}
		case name == lockTokenVariable, strings.HasPrefix(name, variablePrefix+"TEST_"), serviceLink.MatchString(setting):
		case strings.HasPrefix(meant, variablePrefix):
			strays = append(strays, strayVariable{name, nearest(meant, known)})
		}
	}
	return strays
}

// remark is a comment after a value. A path such as /mnt/disk #2/data has none.
var remark = regexp.MustCompile(`\s+#\s[^/]*$`)

// tidySetting drops the carriage return that a shell keeps from a file with CRLF,
// and the spaces, quotes and comment that Docker or systemd keep from an env file, unless a file has that very name.
func tidySetting(value string) string {
	if value = strings.TrimSuffix(value, "\r"); exists(value) {
		return value
	}
	value = strings.TrimSpace(remark.ReplaceAllString(value, ""))
	if n := len(value); n >= 2 && value[0] == value[n-1] && (value[0] == '"' || value[0] == '\'') {
		return value[1 : n-1]
	}
	return value
}

// nearest prefers a name that differs only by words at its end, as TLS_CERT does from TLS_CERT_FILE.
func nearest(name string, known []string) string {
	distance := func(other string) int {
		if strings.HasPrefix(name, other+"_") || strings.HasPrefix(other, name+"_") {
			return 1 + max(strings.Count(name, "_"), strings.Count(other, "_")) - min(strings.Count(name, "_"), strings.Count(other, "_"))
		}
		return editDistance(name, other)
	}
	return slices.MinFunc(known, func(a, b string) int {
		return cmp.Or(distance(a)-distance(b), editDistance(name, a)-editDistance(name, b))
	})
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
