package resp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// burst is the commands of one read.
//
// go-redis sends a whole pipeline again if its first reply is TRYAGAIN. So that
// reply has to be true of the commands behind it too, as far as they have arrived.
type burst struct {
	answered bool
	// retrying is the first reply if that was TRYAGAIN. The writes that have not started get it too.
	retrying error
}

func invitesResend(err error) bool {
	return errors.Is(err, register.ErrUnavailable) && !errors.Is(err, register.ErrUncertain)
}

// noteFailure is told of an error before it is sent.
func (b *burst) noteFailure(err error) {
	if !b.answered && invitesResend(err) {
		b.retrying = err
	}
}

// shield takes back a first TRYAGAIN if a request that went with it may have written.
func (b *burst) shield(r *request, later []*request) {
	if err := r.outcome(); !b.answered && invitesResend(err) && slices.ContainsFunc(later, (*request).mayWrite) {
		r.Err = fmt.Errorf("%w: do not send this pipeline again, since later commands may have been applied; this one was %s",
			register.ErrUncertain, err.Error())
	}
}

func (r *request) mayWrite() bool {
	if r.Err != nil {
		return r.Mode != register.Read && errors.Is(r.Err, register.ErrUncertain)
	}
	return r.Mode != register.Read && (r.Wrote || r.unfinished())
}
