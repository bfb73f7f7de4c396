package admin

import "strings"

// ShellWord makes text safe to paste into a shell.
func ShellWord(text string) string {
	if !strings.ContainsAny(text, " \t\n`~!#$&*()[]{}\\|;'\"<>?") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
