package resp

import (
	"bytes"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/script"
)

// A question to the other replicas starts with one of these bytes.
const (
	// wantScript is followed by a SHA-1 in hex. The answer is a byte and then the source, or empty.
	wantScript = 'w'
	// keepScript is followed by a source.
	keepScript   = 'k'
	flushScripts = 'f'
)

// maxQuestions is how many a server asks in a second, since each takes a connection to every other replica.
const maxQuestions = 200

// allowance counts the questions of the current second.
type allowance struct {
	mu    sync.Mutex
	since time.Time
	used  int
}

func (a *allowance) take() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.since) > time.Second {
		a.since, a.used = time.Now(), 0
	}
	a.used++
	return a.used <= maxQuestions
}

func (s *Server) ask(verb byte, subject []byte) []byte {
	if s.config.AskOthers == nil || !s.questions.take() {
		return nil
	}
	return s.config.AskOthers(s.stopped, append([]byte{verb}, subject...))
}

// Answer answers what another replica has passed to its Config.AskOthers.
func (s *Server) Answer(question []byte) []byte {
	if len(question) == 0 {
		return nil
	}
	switch subject := question[1:]; question[0] {
	case wantScript:
		if known := s.scripts.Lookup(subject); known != nil {
			return append([]byte{keepScript}, known.Source()...)
		}
	case keepScript:
		_, _ = s.loadScript(subject) // A replica that lacks it asks when it needs it.
	case flushScripts:
		s.scripts.Flush()
	}
	return nil
}

func (s *Server) loadScript(source []byte) (*script.Script, error) {
	if err := s.compiling.enter(time.Now().Add(slowStartLimit)); err != nil {
		return nil, err
	}
	defer s.compiling.leave()
	return command.LoadScript(&s.scripts, source)
}

// findScript reports whether the script is in the cache, after asking the other replicas for it if need be.
func (s *Server) findScript(sha []byte) bool {
	const hexDigits, shaSize = "0123456789abcdefABCDEF", 40
	if s.scripts.Lookup(sha) == nil && len(sha) == shaSize && len(bytes.Trim(sha, hexDigits)) == 0 {
		if answer := s.ask(wantScript, sha); len(answer) > 0 {
			_, _ = s.loadScript(answer[1:]) // The cache goes by the source's own SHA-1.
		}
	}
	return s.scripts.Lookup(sha) != nil
}
