package resp

import (
	"errors"
	"fmt"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// codes pairs the register's errors with their replies. The uncertain one comes
// first: clients resend on TRYAGAIN, so it must never cover a write that may apply.
var codes = []struct {
	err  error
	code string
}{
	{register.ErrUncertain, "UNCERTAIN "},
	{register.ErrUnavailable, "TRYAGAIN "},
	{register.ErrFull, "OOM "},
}

// movedCode starts a reply that sends a Cluster client elsewhere. Nothing was applied.
const movedCode = "MOVED "

func errorReply(err error) string {
	if refusal, ok := errors.AsType[command.Refusal](err); ok {
		return string(refusal)
	}
	for _, c := range codes {
		if errors.Is(err, c.err) {
			return c.code + err.Error()
		}
	}
	return "ERR " + err.Error()
}

// partlyApplied hides a cause that would claim that nothing was applied.
func partlyApplied(cause error) error {
	return fmt.Errorf("%w: some of the keys may be deleted and others not (%s)", register.ErrUncertain, cause.Error())
}

// Error is an error reply as a client got it, with its code. It matches the register's errors under errors.Is.
type Error string

func (e Error) Error() string { return string(e) }

// Is reports whether the reply stands for target.
func (e Error) Is(target error) bool {
	if strings.HasPrefix(string(e), movedCode) {
		return target == register.ErrUnavailable
	}
	for _, c := range codes {
		if target == c.err {
			return strings.HasPrefix(string(e), c.code)
		}
	}
	words := strings.Fields(string(e))
	return target == register.ErrTooLarge && len(words) > 3 && words[0] == "ERR" && words[2] == "too" && words[3] == "large:"
}
