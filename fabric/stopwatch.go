package fabric

import (
	"sync"
	"sync/atomic"
	"time"
)

// maxAnswers bounds what a Stopwatch keeps between Listen and Answers.
const maxAnswers = 1 << 16

// installed is nil except in the processes of a benchmark.
var installed atomic.Pointer[Stopwatch]

// Stopwatch notes when datagrams leave and arrive, for a benchmark to show where a write's time goes.
// It reads no clock except between Begin and End, or Listen and Answers.
type Stopwatch struct {
	running atomic.Bool

	mu sync.Mutex
	// began is zero outside a call.
	began, sending, sent, received time.Time
	laps                           Laps
	// unanswered says that nothing was sent since received.
	unanswered bool
	answers    []time.Duration
}

// Laps divide one call.
type Laps struct {
	// Before ends at the first Send, which takes Sending. Away ends when the last datagram is received, and After is the rest.
	Before, Sending, Away, After time.Duration
	// RequestBytes went to the first peer, and ReplyBytes is the size of the last datagram.
	RequestBytes, ReplyBytes int
}

// InstallStopwatch has Timed attach a new Stopwatch from now on, until Uninstall.
func InstallStopwatch() *Stopwatch {
	s := &Stopwatch{}
	installed.Store(s)
	return s
}

// Uninstall leaves later fabrics alone.
func (s *Stopwatch) Uninstall() { installed.CompareAndSwap(s, nil) }

// Timed returns f itself, unless a Stopwatch is installed.
func Timed(f Fabric) Fabric {
	if s := installed.Load(); s != nil && f != nil {
		return timed{f, s}
	}
	return f
}

// Begin starts a call. One at a time can be timed.
func (s *Stopwatch) Begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running.Store(true)
	s.sending, s.laps, s.began = time.Time{}, Laps{}, time.Now()
}

// End returns the laps of the call, unless it did not send and then receive.
func (s *Stopwatch) End() (laps Laps, whole bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	laps = s.laps
	laps.Before, laps.Sending, laps.Away, laps.After = s.sending.Sub(s.began), s.sent.Sub(s.sending), s.received.Sub(s.sent), time.Since(s.received)
	s.running.Store(false)
	s.began = time.Time{}
	return laps, !s.sending.IsZero() && laps.Away > 0
}

// Listen starts to note how long it takes from receiving to sending.
func (s *Stopwatch) Listen() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers, s.unanswered = make([]time.Duration, 0, maxAnswers), false
	s.running.Store(true)
}

// Answers ends what Listen started, and returns the times.
func (s *Stopwatch) Answers() (answers []time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running.Store(false)
	answers, s.answers = s.answers, nil
	return answers
}

type timed struct {
	Fabric
	*Stopwatch
}

func (t timed) Send(batch []Datagram) (datagrams, bytes int) {
	if !t.running.Load() || len(batch) == 0 {
		return t.Fabric.Send(batch)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if t.unanswered && len(t.answers) < cap(t.answers) {
		t.answers = append(t.answers, now.Sub(t.received))
	}
	t.unanswered = false
	datagrams, bytes = t.Fabric.Send(batch)
	if !t.began.IsZero() && t.sending.IsZero() {
		t.sending, t.sent = now, time.Now()
		for _, d := range batch {
			if d.Addr == batch[0].Addr {
				t.laps.RequestBytes += len(d.Data)
			}
		}
	}
	return datagrams, bytes
}

func (t timed) Receive() []Datagram {
	batch := t.Fabric.Receive()
	if len(batch) > 0 && t.running.Load() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.received, t.unanswered, t.laps.ReplyBytes = time.Now(), true, len(batch[len(batch)-1].Data)
	}
	return batch
}
